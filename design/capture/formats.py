"""Which reader or writer a file's name asks for."""

import logging
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files import staged_file
from .raw import COMPONENTS, read_raw, write_raw
from .recordings import read_sigmf, write_sigmf
from .samples import Capture, Unreadable, check_values
from .tables import read_table, write_table
from .variables import read_mat, read_npy, write_mat

_log = logging.getLogger(__name__)
# Each format's extensions, which also serve as its names.
_NAMES = {
    "sigmf": ("sigmf", "sigmf-meta", "sigmf-data", "sigmf.gz", "sigmf.xz", "sigmf.zip"),
    "npy": ("npy",),
    "mat": ("mat",),
    "csv": ("csv", "tsv", "txt"),
    "cf32": ("cf32", "fc32", "cfile", "32fc", "complex", "complex_float"),
    "cf64": ("cf64", "fc64"),
    "sc16": ("sc16", "cs16", "ci16", "c16", "16sc", "complex_int"),
    "sc8": ("sc8", "cs8", "ci8"),
}
_KINDS = {name: kind for kind, names in _NAMES.items() for name in names}
_KINDS |= {name: name for name in ("csv-point", "csv-comma", "csv-twos", "csv-offset")}


def split_source(source: str) -> tuple[Path, str]:
    """The longest start of `source` that is a file, and what follows its colon."""
    for end in [len(source), *(k for k in range(len(source) - 1, 0, -1) if source[k] == ":")]:
        if os.path.exists(source[:end]):  # noqa: PTH110 (Path.exists raises on a long name)
            return Path(source[:end]), source[end + 1 :]
    if os.path.exists(meta := f"{source}.sigmf-meta"):  # noqa: PTH110
        return Path(meta), ""
    raise InputError(f"{source}: no such file. Check the path.")


def _kind(path: Path, fallback: str | None) -> str:
    if fallback is not None and fallback.lower() not in _KINDS:
        raise InputError(f"{fallback!r} is not a format. Choose from {', '.join(_NAMES)}.")
    given = _KINDS[fallback.lower()] if fallback else ""
    name = path.name.lower()
    known = next((kind for ending, kind in _KINDS.items() if name.endswith(f".{ending}")), "")
    if kind := (given if given.startswith(known) else known):
        return kind
    raise InputError(
        f"{path}: the name does not say what format this is. Add --format cf32 (GNU Radio's "
        f"complex) or --format sc16 (UHD's short), or use an extension from: {', '.join(_NAMES)}."
    )


def _read(path: Path, kind: str, selector: str | None) -> Capture:
    if not path.is_file():
        raise Unreadable("not a regular file. Name the capture itself.")
    if not path.stat().st_size:
        raise Unreadable("is empty. Record or copy it again.")
    if kind == "sigmf":
        return read_sigmf(path, selector)
    if kind == "mat":
        return Capture(read_mat(path, selector))
    if kind.startswith("csv"):
        return Capture(read_table(path, selector, kind))
    if selector:
        raise Unreadable(f"holds one signal, and {selector!r} is not a format. Remove it.")
    return Capture(read_npy(path) if kind == "npy" else read_raw(path, kind))


def read_capture(source: str | Path, format: str | None = None) -> Capture:
    """Read `FILE[:FORMAT][:PART]`, where PART is a variable, columns or a channel.

    `format` serves files whose extension does not say. Raises InputError.
    """
    path, selector = split_source(str(source))
    first, _, rest = selector.partition(":")
    # In a .mat file, a name such as "complex" is a variable.
    if first.lower() in _KINDS and path.suffix.lower() != ".mat":
        kind, selector = _KINDS[first.lower()], rest
    else:
        kind = _kind(path, format)
    _log.info("reading %s", source)
    try:
        capture = _read(path, kind, selector or None)
        check_values(capture.samples)
    except Unreadable as error:
        raise InputError(f"{source}: {error}") from None
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}. Check the path.") from None
    return replace(capture, name=str(source))


def write_capture(path: str | Path, capture: Capture, format: str | None = None) -> None:
    """Write the format that the extension names, or else `format`.

    Integer formats take 1.0 as full scale. Only SigMF keeps the rate and the carrier.
    """
    kind = _kind(Path(path), format)
    samples = np.ascontiguousarray(capture.samples, dtype=complex)
    with staged_file(Path(path)) as file:
        if kind == "sigmf":
            write_sigmf(file, samples, capture.sample_rate, capture.carrier)
        elif kind == "mat":
            write_mat(file, samples)
        elif kind == "npy":
            with file.open("wb") as stream:
                np.save(stream, samples)
        elif kind in COMPONENTS:
            write_raw(file, samples, kind)
        else:
            write_table(file, samples)
