from .emptying import DotSurvey as DotSurvey
from .steps import find_empty_corner as find_empty_corner
from .steps import load_charge_state as load_charge_state
from .steps import measure_cross_talk as measure_cross_talk
from .steps import survey_dots as survey_dots
from .steps import tune_sensor as tune_sensor
