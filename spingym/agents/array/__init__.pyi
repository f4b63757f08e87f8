from ._fast import FastArrayTuneUp as FastArrayTuneUp
from ._fast import FastTunnelCoupling as FastTunnelCoupling
