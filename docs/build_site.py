"""Build the manual as a site, in build/site: the pages, the files that they link to, and an API reference.

The pages stay plain Markdown. They are copied to build/source, where Sphinx gets what it needs beside them.
"""

import inspect
import logging
import posixpath
import re
import shutil
import sys
import zlib
from pathlib import Path

import api_reference
from sphinx.cmd.build import main as sphinx_build

import spingym

ROOT = Path(__file__).resolve().parents[1]
SOURCE = ROOT / "build" / "source"
SITE = ROOT / "build" / "site"

# The site's menu. A page that is not in it fails the build.
MENU = {
    "Learn": [
        "tutorials/first-benchmark",
        "tutorials/own-agent",
        "tutorials/train-a-policy",
        "tutorials/to-your-fridge",
        "gallery",
        "glossary",
    ],
    "Compare strategies": ["results", "environments", "agents", "benchmarks", "stress", "sweeps", "policies"],
    "In the lab": ["hardware", "instruments", "runs", "files", "analysis", "fits", "qubit-analysis"],
    "Devices": ["donors", "dots", "arrays", "transport", "qubits", "readout"],
    "Networks": ["networks", "vae"],
    "Inside": ["extending", "architecture", "formats", "release-notes", "contributing"],
    "API reference": ["api/index"],
}
# The pages that stand outside docs, and their names on the site.
OUTER_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LOCAL_LINK = re.compile(r"(?<=\]\()(?!https?:|#)[^)#]+")
# A script, picture, style sheet or font that a page would fetch from another host.
FETCHED = re.compile(r"""(?:\bsrc=|<link[^>]*href=|url\(|@import )["']?(?:https?:)?//[^"')]+""")
LANGUAGES = {".py": "python", ".toml": "toml", ".yaml": "yaml"}
SETTINGS = f"""
project = "spingym"
release = {spingym.__version__!r}
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"spingym {{release}}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_domain_indices = False
html_show_copyright = False
html_copy_source = False
myst_heading_anchors = 3
default_role = "code"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_attr_annotations = False
napoleon_use_ivar = True
napoleon_use_param = False
# With an entry for each name, working out the menu takes a quarter of the build. Each page lists its own names.
toc_object_entries = False


def absolute_values(app, what, name, thing, options, lines):
    # In a docstring |x| is an absolute value, which reStructuredText would take for a substitution.
    lines[:] = [line if line.lstrip().startswith((">>>", "...")) else line.replace("|", "\\\\|") for line in lines]


def no_type(app, what, name, thing, options, lines):
    # Napoleon would take whatever stands before a colon for the property's type.
    if what == "property" and lines:
        lines[0] = lines[0].replace(": ", " -- ")


def setup(app):
    app.connect("autodoc-process-docstring", no_type, priority=0)
    app.connect("autodoc-process-docstring", absolute_values)
"""
STYLE = """
/* Tables of sentences read from the left, and long names may break on a phone. */
table.docutils { font-size: 0.92em; }
table.docutils.align-default { margin-left: 0; }
table.docutils th { text-align: left; }
table.docutils td { vertical-align: top; }
h1, .sig { overflow-wrap: anywhere; }
/* Output stands apart from the code that prints it. */
.highlight-text .highlight { background: none; border-left: 3px solid var(--color-background-border); }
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


def menu(caption, pages):
    return "\n".join(("\n```{toctree}", f":caption: {caption}", ":hidden:", *pages, "```\n"))


def faults_of_site():
    """Yield each public name that the built site lacks, and whatever it would fetch from another host."""
    inventory = zlib.decompress((SITE / "objects.inv").read_bytes().split(b"\n", 4)[4]).decode()
    described = {line.split()[0] for line in inventory.splitlines()}
    for package, names in api_reference.public_names().items():
        for name, thing in names.items():
            if not inspect.ismodule(thing) and f"{package}.{name}" not in described:
                yield f"The API reference lacks {package}.{name}."
    for file in (*SITE.rglob("*.html"), *SITE.rglob("*.css")):
        for fetched in FETCHED.findall(file.read_text(encoding="utf-8")):
            yield f"{file.relative_to(SITE)} fetches from another host: {fetched}"


def main():
    # The theme turns on all logging, and QCoDeS would then announce its exit.
    logging.getLogger("qcodes").setLevel(logging.WARNING)
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(ROOT / "docs" / "figures", SOURCE / "figures")
    write("conf.py", SETTINGS)
    write("static/site.css", STYLE)
    for page in (*(ROOT / "docs").rglob("*.md"), *(ROOT / name for name in OUTER_PAGES if name != "README.md")):
        write_page(page.relative_to(ROOT).as_posix())
    for name, text in api_reference.pages().items():
        write(f"api/{name}", text)
    write_page("README.md", "".join(menu(caption, pages) for caption, pages in MENU.items()))
    doctrees = SOURCE.with_name("doctrees")
    failed = sphinx_build(["--fail-on-warning", "--fresh-env", "--quiet", "-d", str(doctrees), str(SOURCE), str(SITE)])
    return failed or "\n".join(faults_of_site()) or 0


if __name__ == "__main__":
    sys.exit(main())
