from .confirmation import confirm_readout as confirm_readout
from .read_level import ReadoutSetting as ReadoutSetting
from .read_level import tune_readout as tune_readout
from .tunnel_rate import TunnelRates as TunnelRates
from .tunnel_rate import measure_tunnel_rates as measure_tunnel_rates
