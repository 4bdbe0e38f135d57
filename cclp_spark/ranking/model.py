"""The trained model of each list, and the file that holds them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cclp_spark.common.errors import InputError
from cclp_spark.ranking.network import Network
from cclp_spark.ranking.probability import PairModel
from cclp_spark.ranking.svm import Svm
from cclp_spark.ranking.trees import Trees
from cclp_spark.signals.registry import SignalSet, group_of
from cclp_spark.signals.settings import LocalLearningSettings

FORMAT_VERSION = 3
MODEL = "model.json"
MISSING_SCORE = -1e6


@dataclass(frozen=True)
class SingleSignal:
    """Ranks by one signal: what a run falls back on."""

    weights: np.ndarray
    """1 or -1 for that signal, and 0 for the others."""

    @staticmethod
    def of(column: int, sign: float, signals: int) -> SingleSignal:
        return SingleSignal(np.where(np.arange(signals) == column, float(sign), 0.0))

    def score(self, signals: np.ndarray) -> np.ndarray:
        column = np.flatnonzero(self.weights)[0]
        return np.nan_to_num(signals[:, column].astype(np.float64) * self.weights[column], nan=MISSING_SCORE)

    def contributions(self, signals: np.ndarray) -> np.ndarray:
        return self.score(signals)[:, None] * (self.weights != 0)

    def to_json(self) -> dict[str, Any]:
        return {"ranker": "signal", "weights": self.weights.tolist()}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> SingleSignal:
        return SingleSignal(np.array(saved["weights"], np.float64))


Ranker = Svm | Network | Trees | SingleSignal
RANKERS: dict[str, type[Ranker]] = {
    "svm": Svm,
    "listwise": Network,
    "blend": Network,
    "trees": Trees,
    "signal": SingleSignal,
}


@dataclass(frozen=True)
class Model:
    signals: SignalSet
    ranker: Ranker
    kinds: tuple[str, ...] = ()
    """The kinds of event that it was trained on, in the order in which its signals number them."""
    probability: PairModel | None = None
    """That of `links` has one, unless it had too little to learn from or is from before format version 3."""

    @property
    def weights(self) -> dict[str, float]:
        return dict(zip(self.signals.names, self.ranker.to_json()["weights"], strict=True))

    @property
    def is_fallback(self) -> bool:
        return isinstance(self.ranker, SingleSignal)


Models = dict[str, Model]
"""By the name of the list that each was trained for."""


def models_to_json(models: Models) -> dict[str, Any]:
    """The model of `links` stands at the top of the file, that of `related` under its name, and others in `lists`."""
    saved = {
        name: {"signals": own.signals.names, "kinds": own.kinds, "fallback": own.is_fallback, **own.ranker.to_json()}
        | ({"probability": own.probability.to_json()} if own.probability else {})
        for name, own in models.items()
    }
    local_learning = next((own.signals.local_learning for own in models.values()), LocalLearningSettings())
    head = {"format_version": FORMAT_VERSION, "local_learning": local_learning.model_dump()}
    return head | saved.pop("links", {}) | {"related": saved.pop("related", None), "lists": saved}


def models_from_json(file: dict[str, Any], kinds: tuple[str, ...] = ()) -> Models:
    """Before version 3 a model did not name its kinds of event. They are the `kinds` of the store beside it."""
    if file["format_version"] > FORMAT_VERSION:
        raise _too_new(f"format version {file['format_version']}")
    models, local_learning = {}, LocalLearningSettings(**file["local_learning"])
    for name, saved in ({"links": file, "related": file["related"]} | file.get("lists", {})).items():
        if saved and "ranker" in saved:
            signals = tuple(saved.get("signals") or file["signals"])
            pairs = PairModel.from_json(saved["probability"]) if "probability" in saved else None
            if unknown := [
                signal for signal in signals + (pairs.signals.names if pairs else ()) if group_of(signal) is None
            ]:
                raise _too_new(f"the signal {unknown[0]}")
            ranker = RANKERS[saved["ranker"]].from_json(saved)
            models[name] = Model(SignalSet(signals, local_learning), ranker, tuple(saved.get("kinds", kinds)), pairs)
    return models


def _too_new(what: str) -> InputError:
    return InputError(f"The model has {what}, which this release does not know.", "Upgrade cclp-spark.")
