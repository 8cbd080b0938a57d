"""SigMF recordings: a pair of metadata and data files, or an archive of one pair."""

import io
import json
import re
import tarfile
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Complexes
from ..files import read_text
from .samples import CHUNK, Capture, Unreadable, check_count, parsing

_PAIR = (".sigmf-meta", ".sigmf-data")
_MAX_META = 64 << 20
_DATATYPE = re.compile(r"c(?:(?:f32|f64|[iu]32|[iu]16)_[lb]e|[iu]8(?:_[lb]e)?)")


def _members(path: Path) -> Iterator[tuple[str, int]]:
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as folder:
            yield from ((entry.filename, entry.file_size) for entry in folder.infolist())
    else:
        with tarfile.open(path) as tar:
            yield from ((entry.name, entry.size) for entry in tar)


def _number(text: str) -> float:
    """Some writers spell a count as 1.0."""
    value = float(text)
    return int(value) if value.is_integer() else value


def _open(path: Path) -> Any:
    from sigmf import sigmffile

    if path.suffix.lower() not in _PAIR:
        recordings = 0
        for name, size in _members(path):
            check_count(size // 16)
            recordings += name.endswith(_PAIR[0])
        if recordings > 1:
            raise Unreadable("holds several recordings. Unpack it and name one .sigmf-meta file.")
        return sigmffile.fromarchive(path, autoscale=False)
    meta = path if path.suffix.lower() == _PAIR[0] else path.with_suffix(_PAIR[0])
    if not meta.is_file():
        raise Unreadable(f"{meta.name} is missing. Put it beside the data, or read FILE:cf32.")
    try:
        metadata = json.loads(read_text(meta, _MAX_META), parse_float=_number)
    except json.JSONDecodeError as error:
        raise Unreadable(f"not valid JSON ({error}). Mend it, and save it as UTF-8.") from None
    data = sigmffile.get_dataset_filename_from_metadata(meta, metadata)
    if data is None or not data.stat().st_size:
        raise Unreadable("its .sigmf-data file is missing or empty. Put it beside the metadata.")
    recording = sigmffile.SigMFFile(metadata, data, skip_checksum=True, autoscale=False)
    check_count(recording.sample_count)
    if "core:sha512" in metadata["global"]:
        recording.calculate_hash()
    return recording


def _check_segments(segments: list[dict[str, Any]], has_dataset: bool) -> None:
    """Samples on both sides of a retune or a gap do not make one signal."""
    carriers = {segment["core:frequency"] for segment in segments if "core:frequency" in segment}
    slips = {
        segment["core:global_index"] - segment.get("core:sample_start", 0)
        for segment in segments
        if "core:global_index" in segment
    }
    if len(carriers) > 1 or len(slips) > 1:
        raise Unreadable("has a retune or a gap between its segments. Save one segment by itself.")
    # The sigmf package skips a header only at the start of a file named by core:dataset.
    if any(segment.get("core:header_bytes") for segment in segments[has_dataset:]):
        raise Unreadable("has header bytes among its samples. Save it as a conforming dataset.")


def _hertz(fields: dict[str, Any], key: str) -> float | None:
    value = fields.get(key)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1e15:
        raise Unreadable(f"{key} is {value!r}. Write it as a number of Hz, 0 or more.")
    return float(value) or None


def _channel(selector: str | None, channels: int) -> int:
    if selector is None and channels == 1:
        return 0
    if selector is None or not selector.isdecimal() or int(selector) >= channels:
        raise Unreadable(f"has channels 0 to {channels - 1}. Name one, as in FILE:0.")
    return int(selector)


def read_sigmf(path: Path, selector: str | None) -> Capture:
    with parsing("a SigMF recording"), warnings.catch_warnings():
        # The package only warns of a data file that ends early.
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "Data source")
        recording = _open(path)
        fields, segments = recording.get_global_info(), recording.get_captures()
        datatype = fields["core:datatype"]
        if not _DATATYPE.fullmatch(datatype):
            raise Unreadable(
                f"core:datatype is {datatype!r}. Record complex samples, as cf32_le or ci16_le."
            )
        _check_segments(segments, bool(fields.get("core:dataset")))
        channel = _channel(selector, recording.num_channels)
        check_count(recording.sample_count)
        samples = np.empty(recording.sample_count, dtype=complex)
        for start in range(0, len(samples), CHUNK):
            part = recording[start : start + CHUNK]
            samples[start : start + CHUNK] = part[:, channel] if part.ndim > 1 else part
        if unsigned := re.match(r"cu(\d+)", datatype):
            samples -= (1 + 1j) * 2 ** (int(unsigned[1]) - 1)
        carrier = _hertz(segments[0], "core:frequency") if segments else None
        return Capture(samples, str(path), _hertz(fields, "core:sample_rate"), carrier)


def write_sigmf(path: Path, samples: Complexes, rate: float | None, carrier: float | None) -> None:
    from sigmf import SigMFFile

    fields = {"core:datatype": "cf32_le"} | ({"core:sample_rate": rate} if rate else {})
    recording = SigMFFile(global_info=fields)
    data = samples.astype("<c8").tobytes()
    recording.set_data_file(data_buffer=io.BytesIO(data))
    recording.add_capture(0, {"core:frequency": carrier} if carrier else {})
    if path.suffix.lower() in _PAIR:
        path.with_suffix(_PAIR[1]).write_bytes(data)
        path.with_suffix(_PAIR[0]).write_text(recording.dumps() + "\n", encoding="utf-8")
    else:
        recording.tofile(path)
