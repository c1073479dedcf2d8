"""Runs the code of the manual's pages, and writes its output and figures back into them.

    python docs/build/pages.py README.md docs/tutorials/*.md

A `python` block is run, and so is a `sh` block of `sojourn` commands that an output follows. A `text` block
directly after either is its output. An image that the code saves replaces its namesake in docs/images.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from sojourn.cli import main as command

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(
    r"^```(python|sh)\n((?:(?!```).)*)```\n(\n```text\n(?:(?!```).)*```\n)?", re.DOTALL | re.MULTILINE
)


def run(text):
    """The page with fresh output. It runs in the current folder, which gets a copy of the example data."""
    shutil.copytree(ROOT / "examples" / "data", "examples/data", dirs_exist_ok=True)
    namespace = {"__name__": "manual"}

    def replace(block):
        language, code, shown = block.groups()
        if language == "sh" and not (shown and code.startswith("sojourn ")):
            return block[0]
        with contextlib.redirect_stdout(io.StringIO()) as output:
            if language == "python":
                exec(compile(code, "<page>", "exec"), namespace)
            else:
                for line in code.replace("\\\n", " ").splitlines():
                    if command(shlex.split(line, comments=True)[1:]):
                        raise RuntimeError(f"failed: {line}")
        printed = "\n".join(line.rstrip() for line in output.getvalue().rstrip().splitlines())
        return f"```{language}\n{code}```\n\n```text\n{printed}\n```\n" if shown else block[0]

    return BLOCK.sub(replace, text)


def refresh(page):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = run(page.read_text(encoding="utf-8"))
        for name in re.findall(r"images/([\w-]+\.png)\)", text):
            if Path(name).exists():
                shutil.copy(name, ROOT / "docs" / "images" / name)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for path in sys.argv[1:]:
        refresh(Path(path).resolve())
