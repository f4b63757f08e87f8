"""What labs mean by the names that they give to columns and arrays."""

import re
from collections.abc import Callable


def _named(pattern: str) -> Callable[[str], bool]:
    compiled = re.compile(pattern, re.IGNORECASE)
    return lambda name: compiled.fullmatch(name.strip()) is not None


_ARRAY = r"(s|[ _]?(array|axis|data|values|vals|set))?"

is_x = _named(rf"x{_ARRAY}")
is_y = _named(rf"y{_ARRAY}")
is_inner = _named(rf"x{_ARRAY}|(inner|fast|sweep).*|(t|time){_ARRAY}|col(umn)?s?")
is_outer = _named(rf"y{_ARRAY}|(outer|slow|step|shot|rep).*|rows?")
# The time within a trace, and not a burst time or a delay.
is_time = _named(rf"(t|time|zeit|seconds){_ARRAY}|.*time_axis|(trace|sample|elapsed|read(out)?)[ _]?time")
is_clock = _named(r"t|time|zeit|date.*|.*time[ _]?stamp.*|(elapsed|unix|epoch|wall|clock).*")
is_row_number = _named(r"|#|n|no\.?|nr\.?|id|idx|index|row|point|sample|unnamed.*|column \d+")
is_repeat = _named(r"(rep|repeat|repetition|sweep|pass|iteration|average|cycle)s?[ _]?(no|nr|number|index)?|direction")
is_shot = _named(r"(shot|trace|record|segment)s?[ _]?(no|nr|number|index)?")
is_reading = _named(r"z|i|q|i_?(sd|ds|dc|meas)|.*(signal|current|conductance|measured|reading|sensor_out|lock.?in).*")
is_housekeeping = _named(r".*(temperature|pressure|time[ _]?stamp).*|temp|t_?mc|.*[ _](std|err|error)|std|error")


def are_quadratures(first: str, second: str) -> bool:
    """Say whether two names differ only as I and Q."""
    return first != second and re.sub(r"(?<![a-z])i(?![a-z])", "q", first.lower()) == second.lower()
