"""Stages: steps that write their result to a folder of their own, which cuts lineage."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyspark.sql import SparkSession

from cclp_spark.common.storage import Location

log = logging.getLogger(__name__)

Facts = dict[str, Any]
"""What a stage found, as JSON, keyed by the sections of the manifest that it fills."""


@dataclass(frozen=True)
class Stage:
    folder: Location
    facts: Facts


class Stages:
    """Runs each stage once, below `root`, and gathers their facts and times."""

    def __init__(self, spark: SparkSession, root: Location) -> None:
        self.spark = spark
        self.root = root
        self.facts: Facts = {}
        self.seconds: dict[str, float] = {}

    def run(self, name: str, build: Callable[[Location], Facts]) -> Stage:
        """`build` writes into the empty folder that it is given; later stages use only that and its facts."""
        started = time.monotonic()
        self.spark.sparkContext.setJobDescription(f"cclp: {name}")
        stage = self._produce(name, build)
        self.facts |= stage.facts
        self.seconds[name] = round(time.monotonic() - started, 2)
        log.info("%s: done in %.1f s", name, self.seconds[name])
        return stage

    def _produce(self, name: str, build: Callable[[Location], Facts]) -> Stage:
        return Stage(self.root / name, build(self.root / name))
