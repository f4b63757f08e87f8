"""The examples in the docstrings run, and print what they say."""

import doctest
import importlib
import shutil
from pathlib import Path

import pytest

import spingym

ROOT = Path(spingym.__file__).parent
WITH_EXAMPLES = sorted(
    ".".join(("spingym", *file.relative_to(ROOT).with_suffix("").parts))
    for file in ROOT.rglob("*.py")
    if ">>> " in file.read_text(encoding="utf-8")
)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_of_a_module(name, tmp_path, monkeypatch, own_registries):
    shutil.copytree(Path(__file__).parents[1] / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(name), optionflags=doctest.ELLIPSIS)
    assert attempted > 0
    assert not failed
