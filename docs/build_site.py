"""Build the manual as a site, in build/site: the pages, the files that they link to, and an API reference.

The pages stay plain Markdown. They are copied to build/source, where Sphinx gets what it needs beside them.
"""

import importlib
import inspect
import pkgutil
import posixpath
import re
import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import main as sphinx_build

import spingym

ROOT = Path(__file__).resolve().parents[1]
SOURCE = ROOT / "build" / "source"
SITE = ROOT / "build" / "site"

# The site's menu. A page that is not in it fails the build.
MENU = {
    "Start": ["results", "release-notes"],
    "Compare strategies": ["environments", "agents", "benchmarks", "stress", "sweeps", "policies"],
    "In the lab": ["hardware", "instruments", "runs", "files", "analysis", "fits", "qubit-analysis"],
    "Devices": ["donors", "dots", "arrays", "transport", "qubits", "readout"],
    "Inside": ["networks", "vae", "extending", "architecture", "formats", "contributing"],
}
# The pages that stand outside docs, and their names on the site.
OUTER_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LOCAL_LINK = re.compile(r"(?<=\]\()(?!https?:|#)[^)#]+")
LANGUAGES = {".py": "python", ".toml": "toml", ".yaml": "yaml"}
SETTINGS = f"""
project = "spingym"
release = {spingym.__version__!r}
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
html_copy_source = False
myst_heading_anchors = 3
default_role = "code"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"


def absolute_values(app, what, name, thing, options, lines):
    # In a docstring |x| is an absolute value, which reStructuredText would take for a substitution.
    lines[:] = [line if line.lstrip().startswith((">>>", "...")) else line.replace("|", "\\\\|") for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", absolute_values)
"""


def site_path(path):
    """Return where a file of the repository stands on the site."""
    if path.startswith("docs/") and not path.endswith(".py"):
        return path.removeprefix("docs/")
    return OUTER_PAGES.get(path, f"repository/{path}.md")


def write(page, text):
    (SOURCE / page).parent.mkdir(parents=True, exist_ok=True)
    (SOURCE / page).write_text(text, encoding="utf-8")


def write_listing(path):
    """Write a page that shows a file of the repository, or the code and settings in a folder."""
    target = ROOT / path
    files = sorted(file for file in target.iterdir() if file.suffix in LANGUAGES) if target.is_dir() else [target]
    blocks = (
        f"## {file.name}\n\n````{LANGUAGES.get(file.suffix, 'text')}\n{file.read_text(encoding='utf-8-sig')}\n````"
        for file in files
    )
    write(site_path(path), "\n\n".join(("---\norphan: true\n---", f"# {path}", *blocks)))


def write_page(path, ending=""):
    """Copy a page, with its links leading to their places on the site."""

    def on_site(link):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(path), link[0]))
        if site_path(target).startswith("repository/"):
            write_listing(target)
        return posixpath.relpath(site_path(target), posixpath.dirname(site_path(path)) or ".")

    write(site_path(path), LOCAL_LINK.sub(on_site, (ROOT / path).read_text(encoding="utf-8")) + ending)


def write_reference():
    """Write a page for each package that has public functions or classes, and return the pages' names."""
    pages = []
    described = set()
    packages = [each.name for each in pkgutil.walk_packages(spingym.__path__, "spingym.") if "._" not in each.name]
    # A procedure that other packages offer too is described once, among the procedures.
    for package in sorted(packages, key=lambda name: not name.startswith("spingym.procedures")):
        module = importlib.import_module(package)
        entries = []
        for name in getattr(module, "__all__", ()):
            thing = getattr(module, name)
            if id(thing) in described:
                continue
            described.add(id(thing))
            if inspect.isclass(thing) and thing.__module__.startswith("spingym"):
                entries.append(f".. autoclass:: {package}.{name}\n   :members:")
            elif inspect.isfunction(thing):
                entries.append(f".. autofunction:: {package}.{name}")
        if entries:
            title = package.removeprefix("spingym.")
            heading = f"{title}\n{'=' * len(title)}\n\n``{package}``: {inspect.getdoc(module)}"
            write(f"api/{package}.rst", "\n\n".join((heading, *entries)) + "\n")
            pages.append(f"api/{package}")
    return sorted(pages)


def menu(caption, pages):
    return "\n".join(("\n```{toctree}", f":caption: {caption}", ":hidden:", *pages, "```\n"))


def main():
    shutil.rmtree(SOURCE, ignore_errors=True)
    shutil.copytree(ROOT / "docs" / "figures", SOURCE / "figures")
    write("conf.py", SETTINGS)
    for page in (*(ROOT / "docs").rglob("*.md"), *(ROOT / name for name in OUTER_PAGES if name != "README.md")):
        write_page(page.relative_to(ROOT).as_posix())
    menus = MENU | {"API reference": write_reference()}
    write_page("README.md", "".join(menu(caption, pages) for caption, pages in menus.items()))
    doctrees = SOURCE.with_name("doctrees")
    return sphinx_build(["--fail-on-warning", "--fresh-env", "--quiet", "-d", str(doctrees), str(SOURCE), str(SITE)])


if __name__ == "__main__":
    sys.exit(main())
