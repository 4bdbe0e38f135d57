"""Work that need not be done again: the stages of an earlier attempt, and the published run's models."""

from __future__ import annotations

import hashlib
import json
import logging
import secrets
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from pyspark.sql import SparkSession

from cclp_spark.common.version import code_digest
from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.lists.goal import ListSpec
from cclp_spark.ranking.model import Models
from cclp_spark.runs.stored import StoredRun
from cclp_spark.spark.shipping import is_shipped
from cclp_spark.spark.stages import Stage, Stages, Statistics
from cclp_spark.spark.storage import Location


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def run_key(input_fingerprint: str | None, settings: dict[str, Any]) -> str:
    """The same for the same input, settings and code. Input that cannot be fingerprinted never matches."""
    return digest([input_fingerprint or secrets.token_hex(16), settings, code_digest()])


log = logging.getLogger(__name__)


class Stopped(Exception):
    """The stage to stop at has been reached."""


class ResumableStages(Stages):
    """Builds each stage in a fresh folder and then writes a receipt, `<stage>.json`, that lists its files.

    A stage is reused while its files match the receipt and it was built on the very folder that the stage before it
    has now.
    """

    def __init__(self, spark: SparkSession, root: Location, stop_at: Sequence[str] = ()) -> None:
        super().__init__(spark, root)
        self._previous = ""
        self._stop_at = stop_at
        self._receipts: list[dict[str, Any]] = []

    def run(self, name: str, build: Callable[[Location], Statistics]) -> Stage:
        if name in self._stop_at:
            raise Stopped
        return super().run(name, build)

    def depend_on(self, origin: str) -> None:
        """Name something else that the later stages are built on."""
        self._previous += origin

    def check_unchanged(self) -> None:
        """Spark reads a folder that has lost a file without complaint, so look before trusting what it made."""
        for receipt in self._receipts:
            if not self._is_intact(receipt):
                raise OSError(f"{(self.root / receipt['folder']).shown} changed during the run; a retry rebuilds it")

    def _produce(self, name: str, build: Callable[[Location], Statistics]) -> Stage:
        found = self._usable_receipt(name)
        receipt = found or self._build(name, build)
        self._receipts.append(receipt)
        self._previous = receipt["folder"]
        return Stage(self.root / receipt["folder"], receipt["statistics"], reused=found is not None)

    def _usable_receipt(self, name: str) -> dict[str, Any] | None:
        with suppress(FileNotFoundError, ValueError):
            receipt = (self.root / f"{name}.json").read_json()
            if receipt["after"] != self._previous:
                return None
            if self._is_intact(receipt):
                return receipt
            log.warning("%s: its stored files have changed, so it is built again", name)
        return None

    def _build(self, name: str, build: Callable[[Location], Statistics]) -> dict[str, Any]:
        folder = self.root / f"{name}-{secrets.token_hex(4)}"
        try:
            statistics = build(folder)
        except Exception:
            with suppress(Exception):  # the store or the JVM may be what failed
                if not is_shipped(self.spark, folder):
                    folder.delete()  # gives a full store its space back
            raise
        receipt = {
            "folder": folder.name,
            "after": self._previous,
            "statistics": statistics,
            "files": _signature(folder),
        }
        (self.root / f"{name}.json").write_json(receipt)
        return json.loads(json.dumps(receipt))  # later stages see the same statistics as they would in a retry

    def _is_intact(self, receipt: dict[str, Any]) -> bool:
        return receipt["files"] == _signature(self.root / receipt["folder"])


def _signature(folder: Location) -> dict[str, list[float]]:
    return {name: list(info) for name, info in folder.listing().items()}


_FOUND_BY_TRAINING = (
    "candidates",
    "training",
    "validation",
    "related_validation",
    "lists",
    "exposure_costs",
    "probability",
)


def reusable_run(published: StoredRun | None, model_key: str, as_of: str | None) -> StoredRun | None:
    """The published run, if its models can be reused as far as can be told before the input is read."""
    if published is None or published.damaged_files():
        reason = "there is no published one"
    elif published.manifest.model.key != model_key:
        reason = "the published one was trained with other settings"
    elif as_of is not None and as_of < published.manifest.publication.day:
        reason = "the published one has seen later data"
    elif any(model.is_fallback for model in published.models.values()):
        reason = "the published run fell back on a single signal"
    else:
        return published
    log.warning("A new model is trained, since %s", reason)
    return None


def reused_models(
    run: StoredRun | None, lists: Sequence[ListSpec], dimensions: Dimensions, stages: ResumableStages
) -> Models | None:
    """The run's models, if they assume what this input gives. What its training found then stands for tonight's."""
    if run is None:
        return None
    for spec in (spec for spec in lists if spec.goal.signals):
        model = run.models.get(spec.model)
        if model is None or model.signals != spec.signals or model.kinds != dimensions.kinds:
            log.warning(
                "A new model is trained, since this input's signals or kinds of event are not the published one's"
            )
            return None
    log.info("Reusing the model trained in run %s", run.manifest.model.trained_in)
    manifest = run.manifest.to_json()
    stages.statistics |= {name: manifest[name] for name in _FOUND_BY_TRAINING if name in manifest}
    stages.statistics["model"] = {"reused": True, "trained_in": run.manifest.model.trained_in}
    stages.depend_on(run.manifest.model.trained_in)
    return run.models
