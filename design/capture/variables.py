"""Saved arrays: NumPy's .npy, and MATLAB's .mat up to version 7.3."""

import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, Complexes
from .samples import CHUNK, Unreadable, check_shape, from_array, from_parts, listing, parsing

Shapes = dict[str, tuple[int, ...]]
_NUMERIC = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_HDF5 = b"\x89HDF\r\n\x1a\n"


def read_npy(path: Path) -> Complexes:
    with path.open("rb") as file, parsing("a .npy file"):
        npy = np.lib.format
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise Unreadable(
                "holds pickled Python objects, which are never loaded. "
                "Save np.asarray(samples, complex) instead."
            )
        check_shape(shape)
        spare = path.stat().st_size - file.tell() - math.prod(shape) * dtype.itemsize
        if spare < 0:
            raise Unreadable(f"truncated: {-spare:,} bytes are missing. Copy or save it again.")
        if spare:
            raise Unreadable("has more data after its first array. Save one array a file.")
        file.seek(0)
        return from_array(npy.read_array(file, allow_pickle=False))


def _pick(shapes: Shapes, selector: str | None, load: Callable[[str], Array]) -> Complexes:
    """The variable that `selector` names, a pair "I,Q" of them, or the only vector there is."""
    vectors = [name for name, shape in shapes.items() if math.prod(shape) > 4]
    names = [name.strip() for name in selector.split(",")] if selector else vectors
    if not selector and not vectors:
        raise Unreadable("has no numeric vector outside a struct or cell. Save the samples as one.")
    if not selector and len(vectors) > 1:
        raise Unreadable(f"holds {listing(vectors)}. Name one, as in FILE:{listing(vectors[:1])}.")
    for name in names:
        if name not in shapes:
            raise Unreadable(f"has no numeric variable {name!r}. Choose from: {listing(vectors)}.")
        check_shape(shapes[name])
    if len(names) == 1:
        return from_array(load(names[0]))
    parts = [np.squeeze(load(name)) for name in names[:2]]
    real = all(part.ndim == 1 and part.dtype.kind in "iuf" for part in parts)
    if len(names) > 2 or not real or len(parts[0]) != len(parts[1]):
        raise Unreadable("I and Q must be two real vectors of one length. Check their names.")
    return from_parts(*parts)


def _load_dataset(dataset: Any) -> Array:
    if dataset.dtype.names != ("real", "imag"):
        return np.asarray(dataset[()])
    samples = np.empty(dataset.shape, dtype=complex)
    axis = int(np.argmax(dataset.shape))
    for start in range(0, dataset.shape[axis], CHUNK):
        where = (slice(None),) * axis + (slice(start, start + CHUNK),)
        part = dataset[where]
        samples[where].real, samples[where].imag = part["real"], part["imag"]
    return samples


def _read_hdf5(path: Path, selector: str | None) -> Complexes:
    import h5py

    def numeric(name: str) -> bool:
        # Links and outside storage would read other files than the one that was named.
        if not isinstance(file.get(name, getlink=True), h5py.HardLink):
            return False
        item = file[name]
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
            return False
        kind = item.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        return kind in _NUMERIC and not item.attrs.get("MATLAB_empty", 0)

    with h5py.File(path, "r") as file:
        shapes = {name: file[name].shape for name in file if numeric(name)}
        return _pick(shapes, selector, lambda name: _load_dataset(file[name]))


def read_mat(path: Path, selector: str | None) -> Complexes:
    from scipy import io

    with path.open("rb") as file, parsing("a MATLAB file"), warnings.catch_warnings():
        head = file.read(520)
        if _HDF5 in (head[:8], head[512:]):
            return _read_hdf5(path, selector)
        if head.startswith(b"# Created by Octave"):
            raise Unreadable("is in Octave's text format. Save it with `save -v7`.")
        # SciPy only warns of a variable that it cannot read, and returns a string for it.
        warnings.simplefilter("error", UserWarning)
        shapes = {name: shape for name, shape, kind in io.whosmat(file) if kind in _NUMERIC}
        return _pick(shapes, selector, lambda name: io.loadmat(file, variable_names=[name])[name])


def write_mat(path: Path, samples: Complexes) -> None:
    from scipy import io

    with path.open("wb") as file:
        io.savemat(file, {"samples": samples}, oned_as="column")
