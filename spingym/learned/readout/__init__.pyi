from .network import ReadoutNetwork as ReadoutNetwork
