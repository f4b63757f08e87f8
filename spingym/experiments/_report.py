"""Write the report of a folder."""

import os
from pathlib import Path

from spingym.errors import InputError

from ._benchmark._manifest import MANIFEST
from ._benchmark._report import write_benchmark_report
from ._pages import PAGE


def report(folder: str | os.PathLike[str]) -> Path:
    """Write the report of the folder of a benchmark, a sweep or a run, finished or not.

    Args:
        folder: one that `bench`, `sweep` or `tune` wrote.

    Returns:
        The path of its page, `report.html`.

    Examples:
        >>> import tempfile, spingym
        >>> with tempfile.TemporaryDirectory() as out:
        ...     _ = spingym.bench(agents="staged", seeds=1, workers=1, time_limit=0, out=out, progress=False)
        ...     "Seeds 0:1 for every agent" in report(out).read_text(encoding="utf-8")
        True
    """
    path = Path(os.path.expanduser(folder))  # noqa: PTH111  Path.expanduser raises on an unknown user.
    if os.path.isfile(path / MANIFEST):  # noqa: PTH113  Path.is_file raises on a name that is too long.
        write_benchmark_report(path)
        return path / PAGE
    if os.path.isfile(path / "sweep.json"):  # noqa: PTH113
        from ._pages._sweep_page import write_sweep_report

        write_sweep_report(path)
        return path / PAGE
    if os.path.isfile(path / "run.json"):  # noqa: PTH113
        from .runs import write_report

        return write_report(path)
    cause = f"holds no {MANIFEST}, sweep.json or run.json" if os.path.isdir(path) else "is not a folder"  # noqa: PTH112
    raise InputError(f"{path}: {cause}. Name a folder that `bench`, `sweep` or `tune` wrote.")
