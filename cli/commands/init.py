"""`init`: write a commented starter spec."""

import argparse
import shlex
from importlib import resources
from pathlib import Path

from ..options import Commands


def register(commands: Commands) -> None:
    parser = commands.add_parser("init", help="write a commented starter spec")
    parser.add_argument("file", nargs="?", type=Path, metavar="SPEC", help="default: echoless.toml")
    parser.add_argument("-o", "--output", type=Path, metavar="SPEC", help="the same, as an option")
    parser.add_argument("--force", action="store_true", help="replace a file that exists")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from ...design.errors import InputError
    from ...design.files import write_file

    path = arguments.file or arguments.output or Path("echoless.toml")
    if path.is_dir():
        path /= "echoless.toml"
    if path.exists() and not arguments.force:
        raise InputError(f"{path} exists. Name another file, or replace it with --force.")
    write_file(path, resources.files("echoless.cli").joinpath("starter.toml").read_bytes())
    print(f"wrote {path}. Describe your radio in it, then: echoless run {shlex.quote(str(path))}")
