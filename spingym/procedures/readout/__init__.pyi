from .tunnel_rate import measure_tunnel_rate as measure_tunnel_rate
