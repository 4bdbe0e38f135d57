"""Settings of the graph, its structure and its co-clusters."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from cclp_spark.common.section import Section


class GraphSettings(Section):
    min_coviews: int = Field(default=3, ge=1)
    """The fewest common users that link two items."""
    max_neighbours: int = Field(default=20, ge=0)
    """A link needs one end to be among the other's this many strongest partners. 0 keeps every pair."""
    strength: Literal["count", "cosine", "jaccard", "llr"] = "cosine"
    """How partners are ranked; `llr` is the log-likelihood ratio."""
    max_items_per_user: int = Field(default=10_000, ge=2)
    """A heavier user counts with only this many of their latest items."""
    snapshots: int | None = Field(default=None, ge=1, le=10)
    """How many tenths of an edge list without times are hidden in turn for training. Unset: 8, or fewer if large."""


class RobotSettings(Section):
    enabled: bool = True
    """Leave out users who act like [robots](robots.md): crawlers, stuck pages and rings of accounts."""
    keep: tuple[str, ...] = ()
    """The ids of users who are no robots, however they act."""


class StructureSettings(Section):
    route: Literal["auto", "graphframes", "kernel"] = "auto"
    """What computes degrees, triangles, Adamic-Adar and resource allocation. The values are the same."""
    path_budget: int = Field(default=3_000_000, ge=0)
    """The most two-step paths, over all snapshots, for which `auto` takes GraphFrames."""


class CoclusteringSettings(Section):
    groups: int | None = Field(default=None, ge=1, le=1024)
    """The number of row groups, and of column groups. Unset: chosen by validation, up to 256."""
    max_passes: int = Field(default=6, ge=0)
    """The most map-reduce passes. They move rows and columns in turn, and stop when none moves."""


class StoreSettings(Section):
    seed: int = Field(default=0, ge=0, lt=2**31)
    """Fixes every sample. The same input and seed give the same output."""
    effort: float = Field(default=1, ge=0.1, le=16)
    """Multiplies the work that each item may cost. Less is quicker; at 16, the quietest items get as much as any."""
    verb: str | None = Field(default=None, pattern=r"^[^{}\x00]{1,30}$")
    """What reasons say that users did, such as `bought`. Unset: guessed from the events' columns and kinds."""
    robots: RobotSettings = RobotSettings()
    graph: GraphSettings = GraphSettings()
    structure: StructureSettings = StructureSettings()
    coclustering: CoclusteringSettings = CoclusteringSettings()
