from .island import turn_on as turn_on
