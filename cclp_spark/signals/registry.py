"""Every group of signals, and the table of signals that they make for a batch of pairs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from cclp_spark.common.errors import InputError
from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.kernels.arrays import Pairs, SparseRows
from cclp_spark.signals import (
    content,
    coviews,
    factors,
    indirect,
    learned,
    local,
    sequences,
    smoothed,
    steps,
    structure,
)
from cclp_spark.signals.content_walks import CONTENT_WALKS
from cclp_spark.signals.distance import DISTANCE
from cclp_spark.signals.group import Batch, SignalGroup
from cclp_spark.signals.ridge import RIDGE
from cclp_spark.signals.settings import LocalLearningSettings, SignalSettings
from cclp_spark.signals.users import USER_SIGNALS
from cclp_spark.store.queries import Queries, by_tier
from cclp_spark.store.snapshot import Snapshot

LINK_SIGNALS = [
    *(structure.PATHS, local.LOCAL, structure.COMMUNITIES, structure.WALKS, structure.EQUIVALENCE),
    *(steps.DIRECTED, steps.WEIGHTED, structure.DEGREES),
    *(content.CONTENT, smoothed.AREAS, learned.LEARNED, CONTENT_WALKS, indirect.VECTORS),
    *(coviews.COVIEWS, coviews.POPULARITY),
]
SERVED_SIGNALS = [
    *(sequences.STEPS, sequences.BASKET, sequences.KINDS, indirect.TWO_STEPS, indirect.LOOKALIKES),
    *(factors.AUDIENCES, sequences.TREND, indirect.VECTOR_LOOKALIKES),
]
PAIR_SIGNALS = [
    *(structure.PATHS, structure.DEGREES, DISTANCE, RIDGE, steps.DIRECTED, steps.WEIGHTED),
    *(content.CONTENT, learned.LEARNED, indirect.VECTORS, coviews.COVIEWS, coviews.POPULARITY),
]
PAPER = ("adamic_adar", "local_learning", "link_surprise", "gap_surprise")


def all_groups() -> list[SignalGroup]:
    return list(dict.fromkeys(LINK_SIGNALS + SERVED_SIGNALS + USER_SIGNALS + PAIR_SIGNALS))


def group_of(signal: str) -> SignalGroup | None:
    return next((group for group in all_groups() if signal in group.signals), None)


@dataclass(frozen=True)
class SignalSet:
    """Signals by name, in the order of their columns."""

    names: tuple[str, ...]
    local_learning: LocalLearningSettings

    @staticmethod
    def chosen(
        offered: Sequence[SignalGroup],
        settings: SignalSettings,
        local_learning: LocalLearningSettings,
        dimensions: Dimensions,
    ) -> SignalSet:
        offered = LINK_SIGNALS if settings.use == "paper" else offered
        groups = [group for group in offered if group.name not in settings.without]
        if settings.use == "paper":
            names = tuple(name for name in PAPER if group_of(name) in groups)
        else:
            names = tuple(name for group in groups if group.applies(dimensions) for name in group.signals)
        if offered and not names:
            raise InputError("signals.without leaves no signal for this data.", "Switch at least one group back on.")
        return SignalSet(names, local_learning)

    @property
    def groups(self) -> list[SignalGroup]:
        return [group for group in all_groups() if not set(group.signals).isdisjoint(self.names)]

    def only(self, kept: np.ndarray) -> SignalSet:
        return SignalSet(tuple(compress(self.names, kept)), self.local_learning)

    def compute(
        self, snapshot: Snapshot, queries: Queries, pairs: Pairs, counts: Counter[str] | None = None
    ) -> np.ndarray:
        """[pair, signal], with NaN where a signal is missing. `counts` gains the programs solved, and fallbacks."""
        batch = Batch(snapshot, queries, pairs, self.local_learning, Counter() if counts is None else counts)
        table = np.empty((len(self.names), len(pairs.candidates)), np.float32)
        is_paper = set(self.names) <= set(PAPER)  # which is run in full at any budget
        for group in self.groups:
            wanted = is_paper or group.affordable(batch)
            for name, column in (group.compute(batch) if wanted else dict.fromkeys(group.signals, np.nan)).items():
                for row in (row for row, own in enumerate(self.names) if own == name):
                    table[row] = column
        return np.ascontiguousarray(table.T)

    def of_pairs(self, snapshot: Snapshot, pairs: Pairs, partners: SparseRows | None = None) -> np.ndarray:
        """As `compute`, for pairs of any items."""
        left, table = pairs.left, np.empty((len(pairs.candidates), len(self.names)), np.float32)
        for queries in by_tier(snapshot, left, partners):
            own = np.isin(left, queries.ids)
            table[own] = self.compute(snapshot, queries, Pairs.of(left[own], pairs.candidates[own]))
        return table
