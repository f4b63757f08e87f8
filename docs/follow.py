"""Follow a page of the manual as its reader would. The tests compare what it prints with what the page shows.

`python docs/follow.py [TUTORIAL ...]` prints the tutorials' output, and stores the pictures that their code draws.

- A `text` block right after a block of code is its output. In it, `...` stands for anything within a line, and a line
  of `...` for any number of lines.
- A block that starts with `# Save as NAME` is a file.
- `<!-- not run -->` before a block says that it needs the reader's files or instruments, or takes long.
"""

import contextlib
import io
import os
import re
import shlex
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import matplotlib

from spingym import cli

TUTORIALS = Path(__file__).resolve().with_name("tutorials")
BLOCK = re.compile(
    r"^(?P<not_run><!-- not run -->\n+)?```(?P<language>\w*)\n(?P<code>.*?)^```\n(\n```text\n(?P<shown>.*?)^```$)?",
    re.DOTALL | re.MULTILINE,
)
FILE_NAME = re.compile(r"# Save as (\S+)")
PICTURE = re.compile(r"\]\(\.\./figures/tutorials/([^)]+)\)")


class Block(NamedTuple):
    """A fenced block, and the output that the page shows for it."""

    language: str
    code: str
    shown: str


def blocks_of(page):
    """Return the blocks of a page that can run here."""
    found = BLOCK.finditer(page.read_text(encoding="utf-8"))
    return [Block(each["language"], each["code"], each["shown"] or "") for each in found if not each["not_run"]]


def agrees(printed, shown):
    """Say whether the printed text is the shown one, but for blank lines, the widths of columns and each `...`."""

    def lines(text):
        return [" ".join(line.split()) for line in re.sub("─+", "─", text).splitlines() if line.strip()]

    def pattern(line):
        return r"(.*\n)*" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + r"\n"

    if "..." in shown and not re.search(r"\w", shown):
        return False
    return bool(re.fullmatch("".join(map(pattern, lines(shown))), "".join(f"{line}\n" for line in lines(printed))))


def run_command(line):
    """Run a line of `spingym`. Its progress is left out, and its error is not."""
    program, *arguments = shlex.split(line, comments=True)
    if program != "spingym":
        raise ValueError(f"Only spingym's commands are run. Put <!-- not run --> before: {line}")
    errors = io.StringIO()
    try:
        with contextlib.redirect_stderr(errors):
            cli.main(arguments)
    except SystemExit as ending:
        if ending.code:
            print(errors.getvalue())


def run_block(block, names):
    """Carry out a block in the working folder, and return what it prints. Python keeps its variables in `names`."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if file_name := FILE_NAME.match(block.code):
            Path(file_name[1]).write_text(block.code, encoding="utf-8")
        elif block.language == "python":
            exec(block.code, names)
        elif block.language == "sh":
            for line in block.code.replace("\\\n", "").splitlines():
                run_command(line)
    return printed.getvalue()


def follow(tutorial):
    """Carry out a tutorial in the working folder, and yield each block with what it prints."""
    matplotlib.use("agg")
    names = {}
    for block in blocks_of(tutorial):
        yield block, run_block(block, names)


def pictures_of(tutorial):
    """Return the file in the working folder for each picture that a tutorial shows, or None if it drew none."""
    return {name: next(Path().rglob(name), None) for name in PICTURE.findall(tutorial.read_text(encoding="utf-8"))}


def main(names):
    from pictures import keep

    for tutorial in [TUTORIALS / f"{name}.md" for name in names] or sorted(TUTORIALS.glob("*.md")):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            os.environ["SPINGYM_STATE_DIR"] = folder
            sys.path.insert(0, folder)
            for block, printed in follow(tutorial):
                if printed or block.shown:
                    print("As shown:" if agrees(printed, block.shown) else "NOT AS SHOWN:", printed, sep="\n")
            for name, file in pictures_of(tutorial).items():
                keep(file, f"tutorials/{name}")


if __name__ == "__main__":
    main(sys.argv[1:])
