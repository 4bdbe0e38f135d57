"""Rewrite the list of kernels to compile ahead: empty their cache, run two nights, and list what they compiled."""

from __future__ import annotations

import importlib
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from numba.core.dispatcher import Dispatcher

import cclp_spark
from cclp_spark.kernels import jit
from cclp_spark.kernels.ahead import SIGNATURES, finished_mark
from cclp_spark.kernels.ahead.signatures import written

# A large store has narrower arrays, and a catalogue of vectors has kernels of its own.
LARGE_NIGHT = """
import sys, numpy as np, pandas as pd
from cclp_spark.cli import main
from cclp_spark.graph import dimensions
dimensions.LARGE_ITEMS, out, random = 0, sys.argv[1], np.random.default_rng(0)
pd.DataFrame({"item": range(300), "vector": list(random.normal(size=(300, 8)))}).to_parquet(f"{out}/items.parquet")
events = {"user": random.integers(500, size=9000), "item": random.integers(300, size=9000)}
pd.DataFrame(events | {"timestamp": 10**9 + random.integers(10**7, size=9000)}).to_parquet(f"{out}/events.parquet")
inputs = ["--ratings", f"{out}/events.parquet", "--items", f"{out}/items.parquet"]
sys.exit(main(["run", *inputs, "--out", f"{out}/large", "--set", "structure.route=kernel"]))
"""


def main() -> None:
    if jit.CACHE_FOLDER is None:
        sys.exit("The kernels have no cache here. Name a folder in NUMBA_CACHE_DIR.")
    shutil.rmtree(jit.CACHE_FOLDER, ignore_errors=True)
    jit.CACHE_FOLDER.mkdir(parents=True)
    finished_mark().touch()  # so that the old list adds nothing
    with tempfile.TemporaryDirectory() as out:
        demo = [sys.executable, "-m", "cclp_spark", "demo", "--out", out, "--set", "structure.route=kernel"]
        subprocess.run(demo, check=True)
        subprocess.run([sys.executable, "-c", LARGE_NIGHT, out], check=True)
    SIGNATURES.write_text("".join(f"{line}\n" for line in _cached_signatures()), encoding="utf-8")


def _cached_signatures() -> list[str]:
    """In the order in which they were compiled."""
    found = []
    for kernel in _kernels():
        if files := getattr(kernel._cache, "_cache_file", None):
            for (arguments, *_), name in files._load_index().items():
                with suppress(TypeError):  # such as a constant, which only another kernel passes
                    found.append((Path(files._data_path(name)).stat().st_mtime, written(kernel, arguments)))
    return list(dict.fromkeys(line for _, line in sorted(found)))


def _kernels() -> Iterator[Dispatcher]:
    package = Path(cclp_spark.__file__).parent
    for file in package.rglob("*.py"):
        if f"from {jit.__name__} import" in file.read_text(encoding="utf-8"):
            name = ".".join(file.relative_to(package.parent).with_suffix("").parts)
            members = vars(importlib.import_module(name)).values()
            yield from (member for member in members if isinstance(member, Dispatcher) and member.__module__ == name)


if __name__ == "__main__":
    main()
