"""Matrices from MATLAB's and NumPy's files. They are read as data: nothing in them is run."""

import io
import struct
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.io import loadmat, whosmat

from cctmpc_ros.arrays import Array, as_array
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_FILE_BYTES
from cctmpc_ros.scenario.document import Section
from cctmpc_ros.scenario.text import user_path

_USUAL_NAMES = {"output": "C", "feedthrough": "D"}
_MOST_BYTES = 16 * MAX_FILE_BYTES
_HEADER = 128  # bytes of a .mat file before its first variable
_SIGNALS = ("forecast", "periodic_offset")  # which may also come from a table


def inline_matrices(root: Section, folder: Path) -> None:
    """Replace each ``{file, name}`` in the blocks that describe the plant by its numbers."""
    for key in ("model", "constraints", "sensors"):
        _inline(root, key, folder)


def _inline(holder: Section, key: str, folder: Path) -> None:
    value = holder.get(key)
    if key == "vertices" and value is not None:
        pairs = []
        for pair in holder.sections(key, ("A", "B", "file")):
            if "file" in pair:
                pairs += _pairs(pair, folder)
                continue
            _inline(pair, "A", folder)
            _inline(pair, "B", folder)
            pairs.append(pair.data)
        holder.data[key] = pairs
    elif (
        isinstance(value, dict)
        and "file" in value
        and key not in ("model", "constraints", "sensors")
    ):
        if key in _SIGNALS and not str(value["file"]).lower().endswith((".mat", ".npz")):
            return
        section = holder.section(key, ("file", "name"))
        name = str(section.get("name", _USUAL_NAMES.get(key, key)))
        with section.blame("file"):
            holder.data[key] = read_matrix(user_path(folder, section["file"]), name).tolist()
    elif isinstance(value, dict):
        section = holder.section(key, value)
        for inner in list(value):
            _inline(section, inner, folder)


def _pairs(pair: Section, folder: Path) -> list[dict[str, Any]]:
    """Return a file's ``(A, B)``, or a stack of them along MATLAB's last axis or NumPy's first."""
    path = user_path(folder, pair["file"])
    with pair.blame("file"):
        a, b = (read_matrix(path, str(pair.get(key, key))) for key in "AB")
        axis = -1 if path.suffix.lower() == ".mat" else 0
        a, b = (np.moveaxis(m, axis, 0) if m.ndim == 3 else m[None] for m in (a, b))
        if len(a) != len(b) and min(len(a), len(b)) > 1:
            raise InputError(f"{path}: expected as many of A as of B, got {len(a)} and {len(b)}")
    count = max(len(a), len(b))
    return [{"A": a[k % len(a)].tolist(), "B": b[k % len(b)].tolist()} for k in range(count)]


def read_matrix(path: Path, name: str) -> Array:
    """Return one variable of a ``.mat`` or ``.npz`` file. ``plant.A`` is a field of a struct."""
    try:
        if path.suffix.lower() not in (".mat", ".npz"):
            raise ValueError("expected a .mat or .npz file")
        if not path.is_file() or path.stat().st_size > _MOST_BYTES:
            raise ValueError(f"expected a file of at most {_MOST_BYTES // 2**20} MiB, found none")
        value = (_from_mat if path.suffix.lower() == ".mat" else _from_npz)(path, name)
        if value.dtype.kind not in "biuf":
            raise ValueError(
                f"{name} is not a matrix of real numbers; for a system, save ssdata(sys)"
            )
        return as_array(value, name, infinite=True)
    except NotImplementedError:
        raise InputError(f"{path}: MATLAB's format 7.3 is not read; save it with -v7") from None
    except Exception as error:  # a damaged file fails in any of the reader's layers
        raise InputError(f"{path}: {error}") from None


def _from_mat(path: Path, name: str) -> Array:
    variable, *fields = name.split(".")
    shapes, has_objects = _mat_variables(path.read_bytes())
    if has_objects and variable not in shapes:
        raise ValueError(
            f"has no matrix {variable}, and its objects cannot be read; for a system, save "
            f"ssdata(sys), or choose with name, among {', '.join(shapes) or 'none'}"
        )
    _check_variable(
        variable, {each: 8 * np.prod(shape, dtype=float) for each, shape in shapes.items()}
    )
    value = loadmat(str(path), variable_names=[variable])[variable]
    for field in fields:
        value = value[field].item()
    return value.toarray() if sp.issparse(value) else value


def _mat_variables(data: bytes) -> tuple[dict[str, tuple[int, ...]], bool]:
    """Return each variable's shape, and whether there are objects too, on which SciPy fails."""
    with suppress(TypeError):
        return {name: shape for name, shape, _ in whosmat(io.BytesIO(data))}, False
    shapes, at, order = {}, _HEADER, "<" if data[_HEADER - 2 : _HEADER] == b"IM" else ">"
    while at + 8 <= len(data):
        start, at = at, at + 8 + struct.unpack_from(f"{order}I", data, at + 4)[0]
        with suppress(TypeError):
            name, shape, _ = whosmat(io.BytesIO(data[:_HEADER] + data[start:at]))[0]
            shapes[name] = shape
    return {name: shape for name, shape in shapes.items() if not name.startswith("_")}, True


def _from_npz(path: Path, name: str) -> Array:
    with zipfile.ZipFile(path) as archive:
        sizes = {info.filename.removesuffix(".npy"): info.file_size for info in archive.infolist()}
    _check_variable(name, sizes)
    with np.load(path, allow_pickle=False) as arrays:
        return arrays[name]


def _check_variable(name: str, sizes: dict[str, Any]) -> None:
    if name not in sizes:
        raise ValueError(f"has no variable {name}; choose with name, among {', '.join(sizes)}")
    if sizes[name] > _MOST_BYTES:
        raise ValueError(f"{name} is larger than the limit of {_MOST_BYTES // 2**20} MiB")
