"""Settings of candidates and rankers, gathered with all that lies below them."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from cclp_spark.common.section import Section
from cclp_spark.graph.settings import StoreSettings
from cclp_spark.signals.settings import LocalLearningSettings, SignalSettings


class CandidateSettings(Section):
    limit: int | None = Field(default=None, ge=1, le=10_000)
    """The most candidates per item, if above `top_k`. Unset: 250 for the busiest items, and fewer for others."""


class RankingSettings(Section):
    ranker: Literal["auto", "svm", "listwise", "trees"] = "auto"
    """One ranker for every list: the pairwise SVM, a small listwise network, or LambdaMART (the extra `trees`).

    `auto` gives served lists the network, and `links` the SVM, the network or their blend, by validation.
    """
    quadratic: bool = True
    """Whether the SVM also weighs the products of signals."""
    queries: int = Field(default=8_000, ge=1, le=200_000)
    """The most query nodes sampled over all snapshots, for training and validation; fewer if lists are long."""
    missing_share: float | None = Field(default=None, gt=0, lt=1)
    """The share of the true links that the graph lacks, which [`probability`](graphs.md#probability) assumes.

    Unset: the share that training hid, which is a tenth, or what the last tenth of the events added.
    """


class MethodSettings(StoreSettings):
    top_k: int = Field(default=10, ge=1, le=10_000)
    """The length of each item's lists."""
    signals: SignalSettings = SignalSettings()
    local_learning: LocalLearningSettings = LocalLearningSettings()
    candidates: CandidateSettings = CandidateSettings()
    ranking: RankingSettings = RankingSettings()
