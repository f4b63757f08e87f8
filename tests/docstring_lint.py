"""Lint of the public docstrings: each says what goes in and what comes out, and those that users call show a call.

`make lint` runs this file. A name is public if it stands in an `__all__`.
"""

import enum
import importlib
import inspect
import pkgutil
import re
import sys

import spingym

# Users call these from their own scripts and notebooks. The other public names are parts to build with.
NEEDS_AN_EXAMPLE = re.compile(
    r"""spingym\.(
        \w+
        | scans\.(save|list_runs|to_si|draw_scan)
        | analysis\.(\w+\.)?(find|fit|read)_\w+
        | devices\.(open_device|run_plan|simulators\.hide_truth)
        | (procedures|vector|agents|envs)\.(\w+\.)?[a-z]\w+
        | experiments\.(?!training)(\w+\.)?[a-z]\w+
    )""",
    re.VERBOSE,
)


def public_names():
    """Each public function and class, with its shortest public name."""
    packages = ["spingym", *(each.name for each in pkgutil.walk_packages(spingym.__path__, "spingym."))]
    names = {}
    for package in sorted((name for name in packages if "._" not in name), key=len):
        module = importlib.import_module(package)
        for key in getattr(module, "__all__", ()):
            value = getattr(module, key)
            if callable(value) and getattr(value, "__module__", "").startswith("spingym"):
                names.setdefault(value, f"{package}.{key}")
    return names


def parameters(value):
    """The names that a caller can give. Protocols and enumerations are never built."""
    if getattr(value, "_is_protocol", False) or isinstance(value, enum.EnumType):
        return []
    called = value.__init__ if inspect.isclass(value) else value
    if not getattr(called, "__module__", "").startswith("spingym"):
        return []
    return [name for name in inspect.signature(called).parameters if name != "self" and not name.startswith("_")]


def explains(text, name):
    """Whether `name` has an entry of its own, as in `name: ...` or `x, name: ...`."""
    if name.endswith("_error") and "_error" in text and explains(text, name.removesuffix("_error")):
        return True
    return bool(re.search(rf"^\s+(\w+, )*\*{{0,2}}{name}(, \w+)*:", text, re.MULTILINE))


def gaps(name, value):
    """Yield what the docstring of a public function or class lacks."""
    text = value.__doc__ or ""
    if not text:
        yield "a docstring"
    # A class may leave a parameter to the class that it has it from.
    inherited = "\n".join(base.__doc__ or "" for base in getattr(value, "__mro__", (value,)))
    if missing := [each for each in parameters(value) if not explains(inherited, each)]:
        yield f"an entry under Args for {', '.join(missing)}"
    if inspect.isclass(value):
        for key, member in vars(value).items():
            if inspect.isfunction(member) and not key.startswith("_") and not inspect.getdoc(getattr(value, key)):
                yield f"a docstring for {key}"
    elif inspect.signature(value).return_annotation not in (None, "None") and not re.search("Returns:|Yields:", text):
        yield "Returns"
    if NEEDS_AN_EXAMPLE.fullmatch(name) and ">>> " not in text:
        yield "an example"


if __name__ == "__main__":
    found = [
        f"{value.__module__.replace('.', '/')}.py: {name} lacks {gap}"
        for value, name in public_names().items()
        for gap in gaps(name, value)
    ]
    print("\n".join(sorted(found)) or "Every public docstring is complete.")
    sys.exit(bool(found))
