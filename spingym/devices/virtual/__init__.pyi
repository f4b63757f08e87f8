from ._rack import VirtualRack as VirtualRack
