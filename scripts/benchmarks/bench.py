"""What the benchmarks share: folders, a warm session, timing, and the printed lines."""

from __future__ import annotations

import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar
from unittest.mock import patch

from pyspark.sql import SparkSession

from benchmarks.generator import Shape, write_data
from cclp_spark.cli.starting import spark_for
from cclp_spark.inputs.reading import read_inputs
from cclp_spark.settings import Settings, load_settings
from cclp_spark.spark.properties import LONG_RUN_FLAGS, configured_properties
from cclp_spark.spark.stages import Stages
from cclp_spark.spark.storage import Location
from cclp_spark.store.building import Builder
from cclp_spark.store.parts import GRAPH, with_ingredients
from cclp_spark.store.tables import GraphStore

Answer = TypeVar("Answer")


class Disagreement(Exception):
    """Two ways of computing one thing gave different answers, so their times mean nothing."""


@dataclass(frozen=True)
class Bench:
    scratch: Path
    keep: Path
    scale: float
    repeats: int
    movielens: Path | None
    cora: Path | None

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def spark_environment(self, properties: dict[str, str]) -> dict[str, str]:
        """The variable that makes `cclp` start Spark with these properties added."""
        folder = self.new_folder()
        lines = (f"{name} {value}\n" for name, value in (configured_properties() | properties).items())
        (folder / "spark-defaults.conf").write_text("".join(lines))
        return {"SPARK_CONF_DIR": str(folder)}

    @contextmanager
    def spark(self, settings: Settings | None = None) -> Iterator[SparkSession]:
        """A session with the optimising JIT compiler and Kryo, without which the peers in the JVM would suffer."""
        kryo = "org.apache.spark.serializer.KryoSerializer"
        environment = self.spark_environment(
            {"spark.driver.extraJavaOptions": LONG_RUN_FLAGS, "spark.serializer": kryo}
        )
        with patch.dict(os.environ, environment), spark_for(settings) as spark:
            yield spark

    def generated(self, shape: Shape) -> Path:
        """The folder that holds `ratings` and `items` of this shape."""
        folder = self.keep / shape.name
        if not (folder / "items" / "_SUCCESS").exists():
            with self.spark() as spark:
                write_data(spark, shape, str(folder))
        return folder

    def graph(self, spark: SparkSession, settings: dict[str, object]) -> tuple[GraphStore, Stages]:
        """Read the input and build its present graph, as a run that reuses its model does."""
        chosen, folder = load_settings(None, settings), Location.of(self.new_folder())
        stages = Stages(spark, folder)
        builder = Builder(read_inputs(spark, chosen, folder / "rejected"), chosen, stages)
        store = builder.catalogue()
        return builder.build(store, with_ingredients([GRAPH], store.dimensions), training=False), stages

    def warm(self, work: Callable[[], Answer]) -> tuple[float, Answer]:
        """The median seconds of `work` after one untimed call, and that call's answer."""
        answer = work()
        return statistics.median(once(work)[0] for _ in range(self.repeats)), answer


def once(work: Callable[[], Answer]) -> tuple[float, Answer]:
    started = time.perf_counter()
    answer = work()
    return time.perf_counter() - started, answer


def require(holds: object, fault: str) -> None:
    if not holds:
        raise Disagreement(fault)


def say(label: str, figure: str, note: str = "") -> None:
    print(f"  {label:<52}{figure:>16}  {note}".rstrip(), flush=True)


def say_ratio(label: str, ratio: float, at_least: float | None = None, at_most: float | None = None) -> None:
    if at_least is not None:
        verdict = f"target {at_least:g} or more: {'met' if ratio >= at_least else 'MISSED'}"
    elif at_most is not None:
        verdict = f"target {at_most:g} or less: {'met' if ratio <= at_most else 'MISSED'}"
    else:
        verdict = ""
    say(f"  {label}", f"{ratio:,.2f} x", verdict)
