"""Headerless interleaved I and Q, as GNU Radio's file sink and UHD's examples write them."""

import logging
from pathlib import Path

import numpy as np

from ..arrays import Complexes
from ..files import marked_encoding
from .samples import CHUNK, Unreadable, check_count

_log = logging.getLogger(__name__)
COMPONENTS = {"cf32": "<f4", "cf64": "<f8", "sc16": "<i2", "sc8": "i1"}
_HEADERS = {
    b"\x93NUMPY": "a .npy file",
    b"MATLAB ": "a .mat file",
    b"RIFF": "a WAV file",
    b"PK\x03\x04": "a zip archive",
}
_TEXT = bytes(range(32, 127)) + b"\t\r\n"


def _ordinary_floats(head: bytes) -> bool:
    """Integers read as floats scatter over the whole exponent range; real floats do not."""
    with np.errstate(invalid="ignore"):
        values = np.abs(np.frombuffer(head, "<f4", len(head) // 4).astype(float))
    values = values[values != 0]
    return bool(np.all(values < 1e15) and np.sum(values < 1e-30) <= len(values) // 10)


def _check_content(head: bytes, kind: str) -> None:
    for mark, what in _HEADERS.items():
        if head.startswith(mark):
            raise Unreadable(f"is {what}, not raw {kind}. Rename it, or convert it.")
    lines = head.count(b"\n") > 4 and not head.translate(None, _TEXT + b"\0\xef\xbb\xbf\xff\xfe")
    if lines and (b"\0" not in head or (marked_encoding(head) and head.count(b"0") > 16)):
        raise Unreadable(f"is text, not raw {kind}. Read it as FILE:csv.")
    if kind == "cf32" and not _ordinary_floats(head):
        raise Unreadable(
            "holds NaN or absurd values when read as little-endian cf32. "
            "If it has 16-bit integers, read it as FILE:sc16."
        )
    # A few constant levels can pass for floats by chance; hundreds of them cannot.
    levels = np.unique(np.frombuffer(head, "<i2", len(head) // 2)[1::2])
    if kind.startswith("sc") and len(levels) > 100 and _ordinary_floats(head):
        raise Unreadable(f"looks like 32-bit floats, not {kind}. Read it as FILE:cf32.")


def read_raw(path: Path, kind: str) -> Complexes:
    component = np.dtype(COMPONENTS[kind])
    count, extra = divmod(path.stat().st_size, 2 * component.itemsize)
    if extra:
        raise Unreadable(
            f"ends {extra} bytes into a {kind} sample, so it is truncated or in another format. "
            "Check the format, or cut those bytes off."
        )
    check_count(count)
    if path.with_name(path.name + ".hdr").is_file():
        _log.info("%s: its .hdr file is not read; the samples are taken as %s", path, kind)
    samples = np.empty(count, dtype=complex)
    with path.open("rb") as file, np.errstate(invalid="ignore"):
        _check_content(file.read(1 << 16), kind)
        file.seek(0)
        for start in range(0, count, CHUNK):
            part = samples[start : start + CHUNK].view(float)
            part[:] = np.fromfile(file, component, len(part))
    return samples


def write_raw(path: Path, samples: Complexes, kind: str) -> None:
    """Integer formats take 1.0 as full scale."""
    component = np.dtype(COMPONENTS[kind])
    values = samples.view(float)
    if component.kind == "i":
        full = np.iinfo(component).max
        values = np.clip(np.rint(values * full), -full, full)
    values.astype(component).tofile(path)
