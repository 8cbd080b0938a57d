"""Reading text as people save it, and writing without losing earlier output."""

import codecs
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The micro sign of "µs" in the DOS, Greek, Shift JIS, GBK and Korean code pages.
_LEGACY_MICRO = re.compile(rb"(?<=[0-9 .])(\xe6|\xec|\x83\xca|\xa6\xcc|\xa5\xec)(?=s)")


def marked_encoding(head: bytes) -> str | None:
    """The Unicode encoding that a file's first bytes show, by a mark or by their zeros."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:256:2], head[1:256:2]
    if odd and odd.count(0) > len(odd) // 2 and not even.count(0):
        return "utf-16-le"
    if odd and even.count(0) > len(even) // 2 and not odd.count(0):
        return "utf-16-be"
    return None


def read_text(path: Path, limit: int) -> str:
    """A text file of at most `limit` bytes, in any common encoding, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than {limit >> 20} MiB. Check that it is the right file.")
    encoding = marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path}: truncated or broken {encoding}. Save it as UTF-8.") from None
        text = _LEGACY_MICRO.sub(b"u", data).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Check that it is the right file.")
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")


@contextmanager
def staged(directory: Path) -> Iterator[Path]:
    """Yield a scratch folder whose entries move into `directory` only if the block succeeds."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".echoless-", dir=directory))
    except OSError as error:
        raise InputError(
            f"cannot write to {directory}: {error.strerror}. Choose another output path."
        ) from None
    try:
        yield scratch
        moves = [(entry, directory / entry.name) for entry in sorted(scratch.iterdir())]
        for entry, goal in moves:
            if goal.exists() and goal.is_dir() != entry.is_dir():
                raise InputError(f"{goal} is in the way. Remove it or choose another output path.")
        for entry, goal in moves:
            if goal.is_dir():
                shutil.copytree(entry, goal, dirs_exist_ok=True)
            else:
                entry.replace(goal)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block succeeds."""
    if not path.name or path.name == os.pardir or path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a device or a pipe. Give the name of a regular file.")
    # Replacing a link would leave the file behind it stale.
    goal = path.resolve() if path.is_symlink() else path
    with staged(goal.parent) as scratch:
        yield scratch / goal.name


def write_file(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step."""
    with staged_file(path) as file:
        file.write_bytes(content.encode() if isinstance(content, str) else content)
