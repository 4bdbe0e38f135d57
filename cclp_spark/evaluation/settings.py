"""Settings of `cclp evaluate`."""

from __future__ import annotations

from typing import Literal, get_args

from pydantic import Field

from cclp_spark.common.section import Section

ProtocolName = Literal["next_item", "directed", "catalogue", "hard", "future", "paper", "pairs"]
StudyName = Literal["sampling", "ablation"]
MethodName = Literal[
    "default",
    "ccll",
    "local_learning",
    "coclustering",
    "supervised_walk",
    "topic_tree",
    "logistic",
    "autoencoder",
    "common_neighbours",
    "adamic_adar",
    "resource_allocation",
    "katz",
    "local_walk",
    "cumulative_walk",
    "propflow",
    "popularity",
    "cosine",
    "coviews",
    "content",
    "constant",
]


class EvaluationSettings(Section):
    protocols: tuple[ProtocolName, ...] = Field(default=get_args(ProtocolName), min_length=1)
    """The tests to run. [Evaluation](evaluation.md#protocols) describes each."""
    methods: tuple[MethodName, ...] = Field(default=get_args(MethodName), min_length=1)
    """The methods to compare."""
    studies: tuple[StudyName, ...] = get_args(StudyName)
    """The paper's further studies: a smaller training share (sampling), and CCLL without each part (ablation)."""
    splits: int = Field(default=3, ge=1)
    """How many random splits each protocol averages. The cut in time has one."""
    sigma: float = Field(default=0.9, gt=0.1, lt=1)
    """The share kept for training. The sampling study also tries 0.1 less."""
    queries: int = Field(default=2000, ge=1)
    """The most query items that a split tests over the whole catalogue."""
    paper_queries: int = Field(default=200, ge=1)
    """The most query items that a split of the paper's protocol samples."""
    max_work: float = Field(default=2e10, gt=0)
    """A method whose estimated steps for one split exceed this is skipped, with a note."""
    true_pairs: str | None = None
    """For the protocol `pairs`: a table of the links to test on. Unset: some are hidden at random."""
    false_pairs: str | None = None
    """A table of the pairs to tell them from. Unset: as many unlinked pairs, drawn at random."""
