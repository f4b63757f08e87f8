"""The contract of a simulator."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from spingym.devices import Description, Device, Guard, Line, Map, Move, Point, Request, Segment, Shots, Sweep, Trace
from spingym.devices.simulators.base import DIFFICULTIES
from spingym.errors import LimitError

from ._promises import OWN_GENERATOR, Transcript, doing, require, require_simulated, shipped

# The length of the trace and the shots that are tried.
_SAMPLES = 20
# A clock and a position that are sums of floats may be out by this share.
_ROUNDING = 1e-9


def check_simulator(draw: Callable[[Generator, str], Device]) -> None:
    """Raise `ContractError` at the first promise that the simulators of `draw(rng, difficulty)` break.

    All have one description and start within its limits. `wild` is optional, may have limits of its own, and may
    draw its rough scales at random. Each answers every kind of request that it describes, with finite readings, ends
    where the request does, and charges its clock. A seed repeats the readings, another seed gives others, and looking
    at the `truth` changes nothing.

    Args:
        draw: a simulator's class, or a function of a generator and a difficulty that returns one.

    Examples:
        >>> check_simulator(lambda rng, difficulty: "a chip")
        Traceback (most recent call last):
        spingym.experiments.contracts._promises.ContractError: 'a chip' is no Device. Make it a subclass of Simulator.
    """
    require_simulated({"device": draw})
    draw = shipped(draw, "The simulator's class or function")

    def readings(seed: int, difficulty: str, global_seed: int = 0, peeking: bool = False) -> list[bytes]:
        with doing(f"The simulator cannot be drawn as draw(rng, {difficulty!r})", global_seed):
            device = draw(np.random.default_rng(seed), difficulty)
            require(isinstance(device, Device), f"{device!r} is no Device. Make it a subclass of Simulator.")
            Transcript().attach(device)
            wild = difficulty == "wild"
            description = replace(device.description, scales={}) if wild else device.description
            require(
                description == descriptions.setdefault(wild, description),
                "The description differs from one draw to the next. Agents read it, so put nothing random in it.",
            )
        guard = Guard(device)
        with doing("The simulator does not start within its limits"):
            guard.route(Move())
        answers = []
        for request in _requests(device.description, guard.position()):
            with doing(f"The simulator fails on {request}", global_seed):
                if peeking:
                    getattr(device, "truth", None)
                answers.append(_answer(guard, request))
        return answers

    descriptions: dict[bool, Description] = {}
    varies = False
    for difficulty in (each for each in DIFFICULTIES if each != "wild" or _has_wild(draw)):
        first = readings(0, difficulty)
        require(
            readings(0, difficulty, 1) == first, f"A seed does not repeat the simulator's readings. {OWN_GENERATOR}"
        )
        require(
            readings(0, difficulty, peeking=True) == first,
            "Reading `truth` changes later readings. It must draw no random number and advance no noise.",
        )
        varies |= any(readings(seed, difficulty) != first for seed in range(1, 4))
    require(varies, "Every seed gives the same readings. Draw the simulator's parameters and its noise from `rng`.")


def _has_wild(draw: Callable[[Generator, str], Device]) -> bool:
    """Say whether a simulator knows `wild`. One that does not fails to look it up, or refuses it."""
    try:
        draw(np.random.default_rng(0), "wild")
    except (LookupError, ValueError, AssertionError):
        return False
    return True


def _answer(guard: Guard, request: Request) -> bytes:
    try:
        route = guard.route(request)
    except LimitError:
        # The guard keeps such a request from the simulator, as where two gates are at their largest difference.
        return b""
    device = guard.device
    started = guard.device.clock.now()
    scan = guard.follow(request, route)
    require(
        np.allclose(device.position(), route.setpoints[-1], rtol=_ROUNDING, atol=0),
        f"After {request}, the simulator's position is not the last setpoint. Move the controls in `acquire`.",
    )
    require(
        device.clock.now() >= (started + route.least_seconds) * (1 - _ROUNDING),
        f"For {request}, the clock is charged less than the ramps and the integration take. Wait in `acquire`.",
    )
    return scan.values.tobytes()


def _requests(description: Description, start: dict[str, float]) -> Iterator[Request]:
    """Yield each kind of request that the description offers: near the start, and then in the middle of the limits."""
    middle = {control.name: (control.low + control.high) / 2 for control in description.controls}
    movable = [control for control in description.controls if control.low < control.high]
    for at in (start, middle):
        sweeps: list[Sweep] = []
        for control in movable:
            here = at[control.name]
            step = min(control.max_step, (control.high - control.low) / 100)
            stop = here + step if here <= middle[control.name] else here - step
            sweeps.append(Sweep(control.name, here, stop, 3 + len(sweeps)))
        fast = [sweep for sweep in sweeps if description.can_sweep_fast(str(sweep.along))]
        yield Move(at=at)
        yield from (Point(at=at, signal=signal.name) for signal in description.signals)
        for some, on_fast_lines in ((sweeps, False), (fast, True)):
            yield from (Line(sweep, on_fast_lines, at=at) for sweep in some)
            if len(some) > 1:
                yield Map(some[0], some[1], on_fast_lines, at=at)
        if description.digitiser:
            seconds = _SAMPLES / description.digitiser.sample_rate
            yield Trace(seconds, at=at)
            if description.pulses:
                yield Shots((Segment({}, seconds),), 2, at=at)
