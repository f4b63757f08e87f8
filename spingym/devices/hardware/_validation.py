"""Tables of settings that refuse what they do not know, with a message that names the key and the remedy."""

import reprlib
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from spingym.errors import InputError, UnknownNameError

# More faults than this in one message are no longer read.
_MOST_FAULTS = 8


class Table(BaseModel):
    """Settings in which every key is known and every number is finite."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, content: Any) -> Any:
        if isinstance(content, Mapping):
            for key in content:
                if key not in cls.model_fields:
                    raise UnknownNameError.among("key", key, cls.model_fields)
        return content


_Table = TypeVar("_Table", bound=Table)


def validated(table: type[_Table], content: object, origin: str) -> _Table:
    """Return the content as such a table, or raise an InputError that lists its faults."""
    try:
        return table.model_validate(content)
    except ValidationError as error:
        faults = error.errors()[:_MOST_FAULTS]
    misspelt = any(isinstance(fault.get("ctx", {}).get("error"), UnknownNameError) for fault in faults)
    raise (UnknownNameError if misspelt else InputError)(f"{origin}: " + "\n  ".join(map(_sentence, faults)))


def _sentence(fault: Mapping[str, Any]) -> str:
    place = ".".join(map(str, fault["loc"]))
    if fault["type"] == "missing":
        return f"{place} is missing. Add it: it has no default."
    if fault["type"] == "value_error":
        return f"{place}: {fault['ctx']['error']}".removeprefix(": ")
    wanted = fault["msg"].removeprefix("Input ")
    if fault["type"] in ("model_type", "dict_type"):
        wanted = "should be a table of keys and values"
    elif fault["type"] == "tuple_type":
        wanted = "should be a list in square brackets"
    elif fault["type"] == "float_type" and isinstance(fault["input"], str):
        wanted = "should be a plain number, with no quotes and no unit"
    return f"{place or 'The content'} is {reprlib.repr(fault['input'])}, but {wanted[0].lower()}{wanted[1:]}."
