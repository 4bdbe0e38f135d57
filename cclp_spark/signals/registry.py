"""The list of blocks, and the table of signals that they make for a batch of pairs."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from cclp_spark.common.errors import InputError
from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.kernels.arrays import Pairs
from cclp_spark.signals import (
    borrowed,
    communities,
    content,
    content_walks,
    coviews,
    degrees,
    equivalence,
    factors,
    learned,
    local,
    paths,
    popularity,
    sequences,
    smoothed,
    steps,
    trend,
    walks,
)
from cclp_spark.signals.block import Batch, Block
from cclp_spark.signals.settings import LocalLearningSettings, SignalSettings
from cclp_spark.store.snapshot import Snapshot

LINK_BLOCKS = [
    paths.BLOCK,
    local.BLOCK,
    communities.BLOCK,
    walks.BLOCK,
    equivalence.BLOCK,
    steps.DIRECTED,
    steps.WEIGHTED,
    degrees.BLOCK,
    content.BLOCK,
    smoothed.BLOCK,
    learned.BLOCK,
    content_walks.BLOCK,
    coviews.BLOCK,
    popularity.BLOCK,
]
SERVED_BLOCKS = [
    sequences.BLOCK,
    sequences.BASKET,
    sequences.KINDS,
    borrowed.TWO_STEPS,
    borrowed.LOOKALIKES,
    learned.BLOCK,
    factors.BLOCK,
    trend.BLOCK,
]
PAPER = ("adamic_adar", "local_learning", "link_surprise", "gap_surprise")


def all_blocks() -> list[Block]:
    return list(dict.fromkeys(LINK_BLOCKS + SERVED_BLOCKS))


def block_of(signal: str) -> Block | None:
    return next((block for block in all_blocks() if signal in block.signals), None)


@dataclass(frozen=True)
class SignalSet:
    """Signals by name, in the order of their columns."""

    names: tuple[str, ...]
    local_learning: LocalLearningSettings

    @staticmethod
    def chosen(
        offered: list[Block], settings: SignalSettings, local_learning: LocalLearningSettings, dimensions: Dimensions
    ) -> SignalSet:
        offered = LINK_BLOCKS if settings.use == "paper" else offered
        blocks = [block for block in offered if block.name not in settings.without]
        if settings.use == "paper":
            names = tuple(name for name in PAPER if block_of(name) in blocks)
        else:
            names = tuple(name for block in blocks if block.applies(dimensions) for name in block.signals)
        if not names:
            raise InputError("signals.without leaves no signal for this data.", "Switch at least one block back on.")
        return SignalSet(names, local_learning)

    @property
    def blocks(self) -> list[Block]:
        return [block for block in all_blocks() if not set(block.signals).isdisjoint(self.names)]

    def compute(self, snapshot: Snapshot, pairs: Pairs, counts: Counter[str] | None = None) -> np.ndarray:
        """[pair, signal], with NaN where a signal is missing. `counts` gains the programs solved, and fallbacks."""
        if snapshot.rows is None:
            return self.of_tiers(snapshot.for_nodes(pairs.left), pairs.left, pairs.candidates, counts)
        batch = Batch(snapshot, pairs, self.local_learning, Counter() if counts is None else counts)
        table = np.empty((len(self.names), len(pairs.candidates)), np.float32)
        is_paper = set(self.names) <= set(PAPER)  # which is run in full at any budget
        for block in self.blocks:
            wanted = is_paper or block.affordable(snapshot)
            for name, column in (block.compute(batch) if wanted else dict.fromkeys(block.signals, np.nan)).items():
                for row in (row for row, own in enumerate(self.names) if own == name):
                    table[row] = column
        return np.ascontiguousarray(table.T)

    def of_tiers(
        self, tiers: list[Snapshot], left: np.ndarray, right: np.ndarray, counts: Counter[str] | None = None
    ) -> np.ndarray:
        """As `compute`, for pairs whose queries are spread over these snapshots."""
        table = np.empty((len(left), len(self.names)), np.float32)
        for tier in tiers:
            if (own := np.isin(left, tier.queries)).any():
                table[own] = self.compute(tier, Pairs.of(left[own], right[own]), counts)
        return table
