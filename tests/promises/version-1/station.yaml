instruments:
  rack:
    type: spingym.devices.virtual.VirtualRack
    init:
      simulator: spingym.devices.simulators.qubit:QubitSimulator
      seed: 0
      difficulty: lab
