"""What a wheel holds, and which way the imports go."""

import ast
import tomllib
from fnmatch import fnmatch

from support import ROOT

LAYERS = ("design", "hdl", "sim", "boards", "cli")
FILES = [
    path
    for layer in LAYERS
    for path in (ROOT / layer).rglob("*")
    if path.is_file() and "__pycache__" not in path.parts
]


def test_every_file_goes_into_the_wheel():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    folders = {".".join(("echoless", *path.relative_to(ROOT).parent.parts)) for path in FILES}
    assert folders == set(settings["packages"])
    patterns = ["*.py", *settings["package-data"]["*"]]
    assert [p for p in FILES if not any(fnmatch(p.name, pattern) for pattern in patterns)] == []


def test_no_layer_imports_a_later_one():
    for path in (path for path in FILES if path.suffix == ".py"):
        parts = path.relative_to(ROOT).parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module:
                first = node.module.partition(".")[0]
                assert (parts[0], first) != ("design", "amaranth"), path
                if node.level == len(parts):
                    assert LAYERS.index(first) <= LAYERS.index(parts[0]), path
