"""From a store's files to memory-mapped arrays, once per machine."""

from __future__ import annotations

import fcntl
import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar, cast, get_type_hints

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import DTypeLike
from threadpoolctl import threadpool_limits

from cclp_spark.kernels.arrays import Graph, offsets_of
from cclp_spark.kernels.sparse import entries_of
from cclp_spark.spark.shipping import discard, folder_for
from cclp_spark.store.tables import StoreTable

PLAIN = "array"  # the name of the one field of an array that is no tuple
Build = TypeVar("Build", bound=Callable[..., Any])
Owner = TypeVar("Owner")
Result = TypeVar("Result")
Numbers = ParamSpec("Numbers")


def mapped(build: Build) -> Build:
    """Compute a function's arrays once on each machine, and memory-map them in all its workers.

    The function takes a store, a snapshot or features, and perhaps some numbers. It is declared to return an array or
    a NamedTuple of arrays. The files go by its name, and by the names of the tuple's fields.
    """

    @wraps(build)
    def arrays(owner: Any, *numbers: Any) -> Any:
        return owner.unpacker.arrays(array_name(build, numbers), lambda: build(owner, *numbers), _result_type(build))

    return cast(Build, arrays)


def sharded(
    build: Callable[Concatenate[Owner, slice, Numbers], Result],
) -> Callable[Concatenate[Owner, Numbers], Result]:
    """As `mapped`, for a function that gives the rows of a range of nodes. Its callers get those of all nodes.

    Tasks can then build it ahead, for all machines: see `shards`. A field named `indptr` holds the rows' offsets.
    """

    @wraps(build)
    def arrays(owner: Any, *numbers: Any) -> Any:
        def whole() -> Any:
            return _joined([cast(Any, build)(owner, nodes, *numbers) for nodes in owner.dimensions.shards])

        return owner.unpacker.arrays(array_name(build, numbers), whole, _result_type(build))

    return cast(Any, arrays)


def array_name(build: Callable[..., Any], numbers: Sequence[int]) -> str:
    return "-".join([f"{build.__module__}.{build.__qualname__}", *map(str, numbers)])


def _joined(shards: list[Any]) -> Any:
    if isinstance(shards[0], np.ndarray):
        return np.concatenate(shards)
    return tuple(
        offsets_of(np.concatenate([np.diff(each) for each in own])) if name == "indptr" else np.concatenate(own)
        for name, own in zip(shards[0]._fields, zip(*shards, strict=True), strict=True)
    )


@cache
def _result_type(build: Callable[..., Any]) -> type:
    return get_type_hints(build)["return"]


@dataclass(frozen=True)
class Unpacker:
    files: dict[StoreTable, list[Path]]
    folder: Path
    built: tuple[Path, ...] = ()
    """Folders of arrays that were built ahead."""
    prefix: str = ""
    _mapped: dict[str, Any] = field(default_factory=dict, compare=False)

    def of_snapshot(self, number: int) -> Unpacker:
        return Unpacker(self.files, self.folder, self.built, f"{number}-", self._mapped)

    def arrays(self, name: str, build: Callable[[], Any], kind: Any = np.ndarray) -> Any:
        """What `build` gives. One worker builds it while the others wait, and all share its pages."""
        name, fields = self.prefix + name, getattr(kind, "_fields", (PLAIN,))
        if name not in self._mapped:
            folder = next((folder for folder in self.built if (folder / name).exists()), self.folder)
            folder.mkdir(exist_ok=True)
            with locked(folder / f"{name}.lock"):
                if not (folder / name).exists():
                    self._save(name, build, fields)
            # Copy-on-write, since Numba would compile every kernel a second time for read-only arrays.
            arrays = [np.asarray(np.load(folder / name / f"{each}.npy", mmap_mode="c")) for each in fields]
            self._mapped[name] = arrays[0] if kind is np.ndarray else kind(*arrays)
        return self._mapped[name]

    def consuming(self, table: StoreTable, build: Callable[[], Any], kind: Any, snapshots: int = 1) -> Any:
        """As `arrays`, for the only reader of a table. Once all its snapshots are unpacked, the shipped files go."""
        if self.prefix + table not in self._mapped:
            scratch = self.folder.parent
            folder = folder_for(self.files[table], scratch)
            replace(self, folder=folder).arrays(table, build, kind)
            if len(list(folder.glob(f"*{table}"))) == snapshots:
                for file in self.files[table]:
                    discard(file, scratch)
        return self._mapped[self.prefix + table]

    def _save(self, name: str, build: Callable[[], Any], fields: Sequence[str]) -> None:
        draft = self.folder / f"{name}.draft"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        with threadpool_limits(1):  # the number of threads would change the order of sums
            built = build()
        for each, array in zip(fields, built if isinstance(built, tuple) else [built], strict=True):
            np.save(draft / f"{each}.npy", np.ascontiguousarray(array))
        draft.rename(self.folder / name)

    def vector(self, table: StoreTable, name: str) -> np.ndarray:
        def load() -> np.ndarray:
            with np.load(self.files[table][0]) as vectors:
                return vectors[name]

        return self.arrays(f"{table}-{name}", load)

    def batches(self, table: StoreTable, *columns: str, rows: int = 1 << 20) -> Iterator[pa.RecordBatch]:
        for path in self.files[table]:
            with pq.ParquetFile(path) as file:
                yield from file.iter_batches(rows, columns=list(columns), use_threads=False)

    def items(self, *columns: str) -> Iterator[pa.RecordBatch]:
        """Any columns of the items but their numbers."""
        return self.batches(
            StoreTable.NAMES if StoreTable.NAMES in self.files else StoreTable.ITEMS, *columns, rows=1 << 16
        )


def in_node_order(pieces: list[tuple[np.ndarray, Graph]], size: int, dtype: DTypeLike = np.int32) -> Graph:
    """One row per node, from pieces of (nodes, their rows) that come in any order. Empties `pieces`."""
    lengths = np.zeros(size, np.int64)
    for nodes, rows in pieces:
        lengths[nodes] = np.diff(rows.indptr)
    indptr = offsets_of(lengths)
    values = np.empty(indptr[-1], dtype)
    while pieces:
        nodes, rows = pieces.pop()
        values[entries_of(indptr, nodes)[1]] = rows.indices
    return Graph(indptr, values)


@contextmanager
def locked(file: Path, wait: bool = True) -> Iterator[bool]:
    """Yields whether this process has the lock. It goes with the process, so a killed worker blocks no other."""
    with file.open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            yield False
        else:
            yield True


def assembled(files: Sequence[Path], scratch: Path) -> Path:
    """The folder of the arrays in these shards. The workers of a machine share the copying, a file each at a time."""
    folder = folder_for(files, scratch)
    with locked(folder.with_suffix(".lock")):
        if not folder.exists():
            _lay_out(files, folder)
    places = json.loads((folder / "places.json").read_text())
    for wait in (False, True):
        for file in files:
            with locked(folder / f"{file.name}.lock", wait) as granted:
                if granted and not (folder / f"{file.name}.done").exists():
                    _copy(file, places, folder)
                    (folder / f"{file.name}.done").touch()
                if granted:
                    discard(file, scratch)
    return folder


def _lay_out(files: Sequence[Path], folder: Path) -> None:
    """Make each array's empty file, and note at which byte each chunk belongs, and what its offsets gain."""
    draft, places = folder.with_suffix(".draft"), {}
    shutil.rmtree(draft, ignore_errors=True)
    columns = ["file", "shard", "chunk", "rows", "base", "dtype", "shape"]
    chunks = pa.concat_tables(pq.ParquetFile(file).read(columns) for file in files).to_pandas()
    for name, own in chunks.sort_values(["shard", "chunk"]).groupby("file"):
        (draft / name).parent.mkdir(parents=True, exist_ok=True)
        shape = (int(own["rows"].sum()), *map(int, own["shape"].iloc[0]))
        array = np.lib.format.open_memmap(draft / name, "w+", own["dtype"].iloc[0], shape)
        starts = array.offset + (own["rows"].cumsum() - own["rows"]) * array.strides[0]
        for shard, chunk, start, base in zip(own.shard, own.chunk, starts, own.base.cumsum() - own.base, strict=True):
            places[f"{name} {shard} {chunk}"] = int(start), int(base)
    (draft / "places.json").write_text(json.dumps(places))
    draft.rename(folder)


def _copy(file: Path, places: dict[str, list[int]], folder: Path) -> None:
    with pq.ParquetFile(file) as rows:
        for row in rows.iter_batches(1, columns=["file", "shard", "chunk", "data"], use_threads=False):
            name, shard, chunk = (row[column][0].as_py() for column in ("file", "shard", "chunk"))
            (start, base), data = places[f"{name} {shard} {chunk}"], row["data"][0].as_buffer()
            with (folder / name).open("r+b") as target:
                target.seek(start)
                target.write((np.frombuffer(data, np.int64) + base).data if base else data)
