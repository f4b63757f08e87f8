instruments:
  rack:
    type: spingym.devices.virtual.VirtualRack
    init:
      simulator: spingym.devices.simulators.dots:DotArraySimulator
      seed: 0
      difficulty: lab
      # A few electrons on each dot, as a coarse tune-up leaves them.
      start: {P1: 0.234, P2: 0.215}
      # For DriftLock, let the cells wander by this many of their widths a second:
      # options: {drift: 0.05}
