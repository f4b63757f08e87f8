instruments:
  rack:
    type: spingym.devices.virtual.VirtualRack
    init:
      simulator: spingym.devices.simulators.donor:DonorSimulator
      seed: 0
      difficulty: lab
      # Each new run meets a grounded rack. To keep the voltages from one run to the next, as a fridge does:
      # state: rack.state
