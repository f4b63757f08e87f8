"""`tune`: take a folder and a device, check that they belong together, and start or resume the run."""

import contextlib
import importlib.metadata
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from spingym.agents.registry import AgentSource
from spingym.devices import Control, Description, Device, Guard, Move, Signal
from spingym.devices.simulators.base import Simulator
from spingym.envs import Task
from spingym.errors import InputError
from spingym.scans.files import PathLike

from ._copies import Copies, take_snapshot
from ._folder import RunFolder
from ._header import Draw, Header
from ._journal import History, count_measurements, read_journal
from ._order import TuneOrder, check_order
from ._result import TuneResult
from ._run import ActiveRun
from ._same_device import as_known_to
from ._stopping import Say


def tune(
    env: str | Task,
    agent: AgentSource = "staged",
    *,
    device: Device | PathLike | None = None,
    seed: int | None = None,
    difficulty: str | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    start: Mapping[str, float] | PathLike | None = None,
    from_stage: str | None = None,
    max_lab_time: float | None = None,
    progress: Callable[[str], object] | None = None,
    stop: threading.Event | None = None,
) -> TuneResult:
    """Let an agent tune one device, and record the run in a folder.

    Args:
        env: an environment's name, with any options, or a Task.
        agent: a name with any options, a class or an instance.
        device: a device file, which is opened and closed here, or a Device, which stays open. By default, a simulator.
        seed: of the agent, and of the simulator. By default 0, or that of the simulator in the `start` folder.
        difficulty: of the simulator. By default `lab`, or that of the `start` folder.
        out: a new or empty folder. By default, a new one under `runs`.
        resume: go on with the run in `out`. The other arguments must be the same, apart from `max_lab_time`.
        start: `present`, `ground`, the folder of a finished run on this device, or control values.
        from_stage: where to enter a tune-up.
        max_lab_time: the budget (s) of the whole run, in place of the environment's.
        progress: is given a line of text for each stage, each step of a resume and each warning.
        stop: set it from another thread to stop the run as Ctrl-C does.

    Returns:
        The verdict, the claimed controls in SI units, the lab time (s) and the folder.

    Raises:
        InputError: nothing was moved, and no folder is left behind.
        RunStopped: a signal or any other exception ended the run. It says where the gates are.

    Examples:
        >>> import tempfile, spingym
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result = spingym.tune("DonorBalance", "random", out=folder, max_lab_time=2)
        >>> result.verdict, result.simulated
        ('no_claim', True)
    """
    order = check_order(
        env,
        agent,
        seed,
        device=device,
        difficulty=difficulty,
        start=start,
        from_stage=from_stage,
        max_lab_time=max_lab_time,
    )
    if resume and out is None:
        raise InputError("--resume needs the run's folder. Name it with --out.")
    folder = RunFolder.named_after(order.task.name) if out is None else RunFolder(out)
    say = _harmless(progress)
    _earlier_header(folder, order, resume)
    with contextlib.ExitStack() as held:
        held.enter_context(folder.claimed())
        # Only under the lock is it certain that no other run has come in between.
        earlier = _earlier_header(folder, order, resume)
        history = read_journal(folder.journal)
        opened = _open(order, folder, held, fresh=earlier is None)
        header = _header(order, opened, earlier)
        origin = order.origin
        if origin and origin.header.device != as_known_to(origin.header, header, opened, say).device:
            raise origin.mismatch(header.device)
        if earlier:
            header = as_known_to(earlier, header, opened, say)
            _require_same(folder, earlier, header)
            result = folder.result()
            if result and not (result.verdict == "no_claim" and header.budget > earlier.budget):
                say(f"The run in {folder.path} has ended already. Nothing is moved.")
                return _give_again(result, folder, earlier, history, say)
            _require_budget(folder, earlier, header, history, say)
        elif resume:
            say(f"{folder.path} holds no record yet, so the run starts from its beginning.")
        if opened:
            # A control outside its limits must be refused here, as a replay would not see it.
            Guard(opened).route(Move())
        return ActiveRun(order, opened, folder, header, history, say, stop).carry_out()


def _harmless(progress: Callable[[str], object] | None) -> Say:
    def say(text: str) -> None:
        # A closed terminal or a full pipe must not keep a device from its safe state.
        with contextlib.suppress(Exception):
            if progress:
                progress(text)

    return say


def _earlier_header(folder: RunFolder, order: TuneOrder, resume: bool) -> Header | None:
    if not (resume and folder.holds_run()):
        folder.require_free()
        return None
    earlier = folder.header()
    # An identity is known only once the device is open.
    either_drawn = isinstance(order.device, Draw) or isinstance(earlier.device, Draw)
    device = order.device if isinstance(order.device, Draw) else str(order.device) if either_drawn else earlier.device
    _require_same(folder, earlier, replace(earlier, settings=order.settings, device=device))
    return earlier


def _require_same(folder: RunFolder, earlier: Header, header: Header) -> None:
    if differences := earlier.differences(header):
        raise InputError(
            f"{folder.path} holds another run: {'; '.join(differences)}. Resume it with the device, agent and "
            "settings that it began with, or name another folder."
        )


def _require_budget(folder: RunFolder, earlier: Header, header: Header, history: History, say: Say) -> None:
    if header.budget == earlier.budget:
        return
    if header.budget <= history.lab_seconds:
        raise InputError(
            f"The run in {folder.path} has taken {history.lab_seconds:.1f} s of lab time, so it cannot go on within "
            f"{header.budget:g} s. Give a larger --max-lab-time."
        )
    say(f"The limit on lab time changes from {earlier.budget:g} s to {header.budget:g} s.")


def _open(order: TuneOrder, folder: RunFolder, held: contextlib.ExitStack, fresh: bool) -> Device | None:
    if not isinstance(order.device, Path):
        return None if isinstance(order.device, Draw) else order.device
    from spingym.devices import open_device

    if fresh:
        folder.take_rack_from(order.origin.folder if order.origin else None)
    try:
        return held.enter_context(open_device(order.device, rehearsal=folder.rack))
    except InputError as refusal:
        if fresh and order.origin and str(folder.rack.resolve()) in str(refusal):
            raise order.origin.mismatch(str(order.device)) from refusal
        raise


def _header(order: TuneOrder, device: Device | None, earlier: Header | None) -> Header:
    description: Description = (device or order.environment(None)).description
    identity = str(getattr(device, "identity", type(device).__qualname__))
    plain = device is None or isinstance(device, Simulator)
    return Header(
        settings=order.settings,
        device=order.device if isinstance(order.device, Draw) else identity,
        controls={control.name: control.unit for control in description.controls},
        limits={control.name: (float(control.low), float(control.high)) for control in description.controls},
        simulated=plain or bool(getattr(device, "simulated", False)),
        budget=order.budget,
        created=earlier.created if earlier else datetime.now().astimezone().isoformat(timespec="seconds"),
        spingym=earlier.spingym if earlier else importlib.metadata.version("spingym"),
        snapshot=earlier.snapshot if earlier else None if plain else take_snapshot(device),
        names=_names(description.controls) | _names(description.signals),
        addresses=getattr(device, "_addresses", dict)(),
    )


def _names(quantities: Iterable[Control | Signal]) -> dict[str, str]:
    return {quantity.name: quantity.label for quantity in quantities if quantity.label}


def _give_again(result: TuneResult, folder: RunFolder, header: Header, history: History, say: Say) -> TuneResult:
    copies = Copies(folder, header, history, None, say)
    try:
        copies.close_database()
    finally:
        copies.abandon()
    copies.draw(result)
    return replace(result, replayed=count_measurements(history.kept))
