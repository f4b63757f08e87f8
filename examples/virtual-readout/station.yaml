instruments:
  rack:
    type: spingym.devices.virtual.VirtualRack
    init:
      simulator: spingym.devices.simulators.readout:ReadoutSimulator
      seed: 0
      difficulty: lab
