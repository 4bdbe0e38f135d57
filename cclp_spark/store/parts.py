"""The parts of the store, and what each is made from. A night builds just those that its lists need."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from cclp_spark.graph.dimensions import Dimensions


@dataclass(frozen=True)
class Part:
    name: str
    made_from: tuple[Part, ...] = field(default=(), compare=False)
    applies: Callable[[Dimensions], bool] = field(default=lambda _: True, compare=False)


@dataclass(frozen=True)
class ArrayPart(Part):
    """What a function marked `@sharded` gives for a snapshot, or for the features alone."""

    function: Callable[..., Any] = field(kw_only=True, compare=False)
    numbers: tuple[int, ...] = ()
    of_features: bool = False


Needs = set[Part]

HISTORIES = Part("histories", applies=lambda dimensions: dimensions.has_ratings)
GRAPH = Part("graph", (HISTORIES,))
RUNNERS_UP = Part("runners-up", (GRAPH,), HISTORIES.applies)
SEQUENCES = Part("sequences", (HISTORIES,), HISTORIES.applies)
ITEM_ROWS = Part("item rows", (SEQUENCES,))
HIDDEN_VISITS = Part("visits", (ITEM_ROWS,))
STRUCTURE = Part("structure", (GRAPH,))
COCLUSTERS = Part("coclustering", (GRAPH,))


def with_ingredients(parts: Iterable[Part], dimensions: Dimensions) -> Needs:
    """Those of the parts that this data has, and all that they are made from."""
    own = [part for part in parts if part.applies(dimensions)]
    return set(own).union(*(with_ingredients(part.made_from, dimensions) for part in own))
