instruments:
  rack:
    type: spingym.devices.virtual.VirtualRack
    init:
      simulator: spingym.devices.simulators.transport:TransportSimulator
      seed: 0
      difficulty: lab
      options: {platform: gaas}
      # Where coarse tuning left this chip (V). Another seed draws another chip, which needs other voltages.
      start: {LB: -0.9196, MB: -1.0121, RB: -0.5781, LP: 0.0143, RP: -0.0120, bias: 0.0002}
