"""A user's working folder with a module of their own, the command line, and a look at what was stored."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from spingym.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copy(Path(__file__).with_name("toys.py"), tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("SPINGYM_STATE_DIR", str(tmp_path / "locks"))
    yield tmp_path
    sys.modules.pop("toys", None)


@pytest.fixture
def toys(folder):
    sys.path.append(str(folder))
    return __import__("toys")


@pytest.fixture
def run(capfd):
    """Run a command, and return its exit code, standard output and standard error."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capfd.readouterr()

    return run


@pytest.fixture(scope="session")
def command():
    """The command line, for a process of its own."""
    return [sys.executable, "-c", "from spingym.cli import main; main()"]


@pytest.fixture(scope="session")
def episodes():
    """Return a folder's episodes in a fixed order, without what depends on the machine."""

    def episodes(folder):
        files = sorted(Path(folder).rglob("episodes.jsonl"))
        lines = [json.loads(line) for file in files for line in file.read_bytes().splitlines()]
        lines = [line | {"compute_seconds": None, "traceback": None} for line in lines]
        return sorted(lines, key=lambda line: (line["env"], line["agent"], line["seed"]))

    return episodes
