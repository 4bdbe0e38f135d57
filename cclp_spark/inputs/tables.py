"""The canonical tables that every later stage reads."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pyspark.sql import DataFrame

if TYPE_CHECKING:
    from cclp_spark.inputs.attributes import Attributes

MOST_KINDS = 8
GUEST = "\uffffguest "
"""Before a basket's id, the user of a row that has none. U+FFFF is no character, so no real id starts with it."""


@dataclass(frozen=True)
class Inputs:
    """Clean input. Exactly one of `ratings` and `edges` is set. No id is null."""

    items: DataFrame
    """item, title (or null), tokens (distinct strings), numbers (doubles), events (its rows of ratings or edges).

    One row for every item of the catalogue, the ratings or the edges. `tokens` and `numbers` are never null.
    `numbers` is empty or as long as `number_names`, with null for a value that is missing or not finite.
    """
    ratings: DataFrame | None = None
    """user, item, time (microseconds since 1970, UTC). A user may have an item more than once.

    Also kind (in lower case) if there is a column of kinds, and basket if `ratings.basket` names one. Both are text,
    and may be null. Only rows that show interest are here, so no returns or removals. The user of a guest's basket
    starts with `GUEST`.
    """
    edges: DataFrame | None = None
    """src, dst, time, and perhaps weight. No self-links; a link may be there more than once, in either direction."""
    timed: bool = False
    """Whether there are times. `time` is null in every row or in none."""
    number_names: tuple[str, ...] = ()
    kinds: dict[str, float] = field(default_factory=dict)
    """The kinds of event that count, and their weights, if the ratings have the column `kind`. The weightiest first."""
    directed: bool = False
    catalogue: Attributes | None = None
    variants: DataFrame | None = None
    """item, parent. The other tables then name parents alone."""
    statistics: dict[str, Any] = field(default_factory=dict)
    """The manifest's `inputs` section: what was detected, and rows by kind."""

    @property
    def weighted(self) -> bool:
        return self.edges is not None and "weight" in self.edges.columns
