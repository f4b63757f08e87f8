"""An underscore keeps a module or a name within its top-level folder, and no modules import each other in a circle."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import spingym

ROOT = Path(spingym.__file__).parent
FILES = {
    ".".join(("spingym", *file.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__"): file
    for file in ROOT.rglob("*.py")
}


def statements(node):
    """Yield the import statements that run, within functions too. Those for the type checker alone do not."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import | ast.ImportFrom):
            yield child
        elif not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield from statements(child)


def imported(file, nodes=statements):
    """Yield the full dotted name of everything that a file imports from spingym."""
    package = ".".join(("spingym", *file.relative_to(ROOT).parent.parts))
    for node in nodes(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{source}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name for name in names if name.startswith("spingym."))


def module_behind(name):
    """Return the module that an imported name stands in, looking through a package's lazy exports."""
    if name in FILES:
        return name
    module, _, attribute = name.rpartition(".")
    stub = FILES[module].with_suffix(".pyi")
    exports = {each.rpartition(".")[2]: each for each in imported(stub)} if stub.exists() else {}
    return module_behind(exports[attribute]) if attribute in exports else module


def test_no_folder_imports_what_another_keeps_to_itself():
    reaching = [
        (module, name)
        for module, file in FILES.items()
        for name in imported(file, ast.walk)
        if "._" in name and name.split(".")[1:2] != module.split(".")[1:2]
    ]
    assert len(FILES) > 100
    assert not reaching


def test_there_is_no_import_cycle():
    graph = {module: set(map(module_behind, imported(file))) - {module} for module, file in FILES.items()}
    assert "spingym.envs.registry" in graph["spingym"]
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)
