"""Fixtures for every test: the measured data, and repeatable property tests."""

import json
import os
import runpy
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")

DATA = Path(os.environ.get("SPINGYM_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    """The folder of measurements from real devices."""
    if not DATA.is_dir():
        pytest.skip("the measured data is absent: put it in ../shared/data, or name its folder in SPINGYM_DATA")
    return DATA


@pytest.fixture(scope="session")
def fetcher():
    """The script behind `make data`."""
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parent / "public_data" / "fetch.py")))


@pytest.fixture(scope="session")
def native(fetcher):
    """The folder of files as their labs saved them: that of the measured data, or else the one `make data` fills."""
    if DATA.is_dir():
        return DATA / "native"
    folder = fetcher.cache_folder()
    if not all((folder / file["name"]).exists() for source in fetcher.sources() for file in source["files"]):
        pytest.skip("the labs' public files are absent: `make data` fetches them")
    return folder


@pytest.fixture(scope="session")
def manifest(data):
    """The manifest's entries, by file name."""
    return {entry["file"]: entry for entry in json.loads((data / "manifest.json").read_text(encoding="utf-8"))}


@pytest.fixture
def own_registries():
    """Forget the recipes, tasks and kinds of analysis that a test registers."""
    import gymnasium

    from spingym.agents.registry import REGISTERED_RECIPES
    from spingym.analysis.kinds import KINDS
    from spingym.envs.registry import _REGISTERED

    with ExitStack() as restoring:
        for table in (REGISTERED_RECIPES, KINDS, _REGISTERED, gymnasium.registry):
            restoring.enter_context(mock.patch.dict(table, clear=table is REGISTERED_RECIPES))
        yield
