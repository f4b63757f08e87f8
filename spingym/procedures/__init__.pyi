from .pinch_off import measure_pinch_off as measure_pinch_off
from .starting import check_leakage as check_leakage
