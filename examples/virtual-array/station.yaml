instruments:
  rack:
    type: spingym.devices.virtual.VirtualRack
    init:
      simulator: spingym.devices.simulators.array:ArraySimulator
      seed: 0
      difficulty: lab
      # To go on from one run to the next, as TunnelCoupling must after ArrayTuneUp, let the rack keep its voltages:
      # state: rack.state
