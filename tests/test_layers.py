"""What import-linter cannot see."""

import ast
from pathlib import Path

import sojourn as sj

ROOT = Path(sj.__file__).parent


def test_only_the_command_line_imports_from_the_root():
    modules = {path.stem for path in ROOT.iterdir()} | {"_core"}
    upward = []
    for path in ROOT.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names = {alias.name for alias in node.names} & {"sojourn"}
            elif isinstance(node, ast.ImportFrom) and node.module == "sojourn":
                names = {alias.name for alias in node.names} - modules
            else:
                continue
            upward += [(path.name, name) for name in names if path.parent.name != "cli"]
    assert upward == []
