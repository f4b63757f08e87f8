from ._network import ReadoutNetwork as ReadoutNetwork
