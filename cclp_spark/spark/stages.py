"""Stages: steps that write their result to a folder of their own, which cuts lineage."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pyspark.sql import SparkSession

from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import jobs_named

log = logging.getLogger(__name__)

Statistics = dict[str, Any]
"""What a stage found, as JSON, keyed by the sections of the manifest that it fills."""
_WORDS = {"goods": "positives", "near_links": "runners-up"}  # for keys of the manifest that a reader would not know


@dataclass(frozen=True)
class Stage:
    folder: Location
    statistics: Statistics
    reused: bool = False


class Stages:
    """Runs each stage once, below `root`, and gathers their statistics and times."""

    def __init__(self, spark: SparkSession, root: Location) -> None:
        self.spark = spark
        self.root = root
        self.statistics: Statistics = {}
        self.seconds: dict[str, float] = {}
        self.reused: list[str] = []

    def run(self, name: str, build: Callable[[Location], Statistics]) -> Stage:
        """`build` writes into the empty folder that it is given; later stages use only that and its statistics."""
        with self.step(name) as counts:
            stage = self._produce(name, build)
            counts |= stage.statistics.get(name) or {}
            self.statistics |= stage.statistics
            if stage.reused:
                self.reused.append(name)
        return stage

    @contextmanager
    def step(self, name: str) -> Iterator[dict[str, Any]]:
        """Name the Spark jobs of a piece of work and time it. Whole numbers put in the yielded dict are logged."""
        log.info("%s ...", name, extra={"stage": name, "event": "started"})
        started = time.monotonic()
        counts: dict[str, Any] = {}
        with jobs_named(self.spark, f"cclp: {name}"):
            yield counts
        self.seconds[name] = round(time.monotonic() - started, 2)
        self._log_end(name, {key: value for key, value in counts.items() if type(value) is int})

    def _log_end(self, name: str, counts: dict[str, int]) -> None:
        event, seconds = "reused" if name in self.reused else "done", self.seconds[name]
        listed = ", ".join(
            f"{_WORDS.get(key) or key.replace('_', ' ')} {value:,}" for key, value in counts.items() if value
        )
        fields = {"stage": name, "event": event, "seconds": seconds} | {f"count.{k}": v for k, v in counts.items()}
        log.info("%s: %s in %.1f s%s", name, event, seconds, listed and f" ({listed})", extra=fields)

    def _produce(self, name: str, build: Callable[[Location], Statistics]) -> Stage:
        return Stage(self.root / name, build(self.root / name))
