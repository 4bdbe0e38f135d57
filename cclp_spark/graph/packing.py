"""Arrays as the graph's stages write them: packed into binary columns, or as files of per-item vectors."""

from __future__ import annotations

import tempfile
import uuid
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike

from cclp_spark.kernels.arrays import Graph
from cclp_spark.spark.storage import Location


def write_vectors(folder: Location, **vectors: np.ndarray) -> None:
    """Spark ships files by bare name, so the name must be unique. One call could not write over 2 GB."""
    with tempfile.TemporaryDirectory(prefix="cclp-vectors-") as scratch:
        draft = Path(scratch, f"{uuid.uuid4().hex}.npz")
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, vector in vectors.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(vector))
        Location.local(draft).copy_to(folder / draft.name)


def read_vectors(folder: Location) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory(prefix="cclp-vectors-") as scratch:
        name = next(name for name in folder.files() if name.endswith(".npz"))
        (folder / name).copy_to(Location.local(scratch) / name)
        with np.load(Path(scratch, name)) as vectors:
            return dict(vectors)


def binary_rows(column: pa.Array, dtype: DTypeLike) -> Graph:
    """The values packed in a binary column, without a copy."""
    _, offsets, data = column.buffers()
    wide = pa.types.is_large_binary(column.type)
    bounds = np.frombuffer(offsets, np.int64 if wide else np.int32)[column.offset : column.offset + len(column) + 1]
    values = np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]].view(dtype)
    return Graph((bounds - bounds[0]).astype(np.int64) // values.itemsize, values)


def binary_column(offsets: np.ndarray, values: np.ndarray) -> pa.Array:
    """The reverse of `binary_rows`: cell i holds values[offsets[i]:offsets[i + 1]]."""
    held = values[offsets[0] : offsets[-1]]
    bounds = pa.array((offsets - offsets[0]).astype(np.int64) * values.strides[0], pa.int32())  # raises on overflow
    data = pa.py_buffer(np.ascontiguousarray(held).reshape(-1).view(np.uint8))
    return pa.Array.from_buffers(pa.binary(), len(offsets) - 1, [None, bounds.buffers()[1], data])
