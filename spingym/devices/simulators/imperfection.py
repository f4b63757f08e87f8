"""An imperfection: one effect of a real chip, as a part that can be added to a simulator."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Self

from numpy.random import Generator

from spingym.errors import InputError

from .ranges import log_uniform

if TYPE_CHECKING:
    from .base import Simulator

# A range of sizes that spans this factor or more is drawn evenly by decade.
_WIDE_RANGE = 10.0
# These scales are signs, which cannot be a little wrong.
_SIGNS = ("polarity", "carrier_charge")
# Currents vary more than voltages do. A misjudged voltage's factor of 2 is a current's factor of 10.
_CURRENT_EXPONENT = math.log(10) / math.log(2)


@dataclass(frozen=True, init=False)
class Imperfection(ABC):
    """One effect of a real chip, with a size. A subclass sets `name` and `largest`, and gives `apply`.

    Args:
        size: how strong the effect is, in `unit`. By default, `largest`.

    Attributes:
        name: what it is called in `imperfections=`. By default, the name of its class.
        unit: of its size. Empty for a share, a factor or a count.
        largest: the largest size that has been seen on a real chip, or is plausible there.
        wild: the range of its sizes at the difficulty `wild`. By default, from zero to `largest`.
        chance: the share of wild chips that have it.
    """

    size: float

    name: ClassVar[str]
    unit: ClassVar[str] = ""
    largest: ClassVar[float]
    wild: ClassVar[tuple[float, float] | None] = None
    chance: ClassVar[float] = 0.5

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "name" not in vars(cls):
            cls.name = cls.__name__
        # A subclass that is made a dataclass takes the default of its `size` from here.
        if hasattr(cls, "largest") and "size" not in vars(cls):
            cls.__annotations__ = {"size": float, **cls.__annotations__}
            cls.size = cls.largest

    def __init__(self, size: float | None = None) -> None:
        if size is None and not hasattr(self, "largest"):
            raise InputError(f"The imperfection {self.name} needs a size. Give one, or set `largest` in its class.")
        object.__setattr__(self, "size", self.largest if size is None else size)
        self.__post_init__()

    def __post_init__(self) -> None:
        if not isinstance(self.size, Real) or not math.isfinite(self.size):
            raise InputError(f"The size of the imperfection {self.name} must be a finite number, not {self.size!r}.")

    def __str__(self) -> str:
        return f"{self.name}@{self.size:g}"

    @classmethod
    def draw(cls, rng: Generator) -> Self:
        """Return this imperfection with a size from its `wild` range, drawn from `rng`."""
        low, high = cls.wild or (0.0, cls.largest)
        if low > 0 and high >= _WIDE_RANGE * low:
            return cls(log_uniform(rng, low, high))
        return cls(low + (high - low) * rng.random())

    @abstractmethod
    def apply(self, simulator: Any, rng: Generator) -> None:
        """Change a simulator that has just been drawn. Its `truth` must still describe it afterwards.

        Args:
            simulator: the one to change.
            rng: the source of all the imperfection's randomness, such as its sign and its noise.
        """


class WrongScales(Imperfection):
    """The rough scales in the device's description are misjudged, each of them upwards or downwards at random.

    The size is the factor by which a voltage, field or frequency is wrong. Currents are wrong by more: by a factor of
    10 at size 2. Every wild chip has this.
    """

    name = "wrong_scales"
    largest = 2.0
    wild = (1.0, 2.0)
    chance = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size < 1:
            raise InputError(f"The size of {self.name} is a factor of 1 or more, not {self.size:g}.")

    def apply(self, simulator: "Simulator", rng: Generator) -> None:
        """Misjudge the scales of this simulator's description. Its physics stays as it is."""
        scales = dict(simulator.description.scales)
        for name in sorted(scales.keys() - _SIGNS):
            factor = self.size**_CURRENT_EXPONENT if name.endswith("current") else self.size
            scales[name] *= factor if rng.random() < 0.5 else 1 / factor
        simulator.description = replace(simulator.description, scales=scales)
