"""How lists are named, and what training found of each, as a run keeps them."""

from __future__ import annotations

from typing import Any

from cclp_spark.common.section import Entry

LINKS, RELATED = "links", "related"
EVERYTHING = "all"  # the group of a popular list that has only one
NO_PROBABILITY = (
    "The run has no model of probability, so that column is null: it is from an earlier release, "
    "or its graph has too few links to learn one from. A new run trains one if it can."
)
PEER_NAMES = {
    "covisitation": "co-visitation",
    "user_covisitation": "co-visitation",
    "user_own_items": "their own items",
}


def folder_of(name: str) -> str:
    return name if name in (LINKS, RELATED) else f"lists/{name}"


def title_of(name: str) -> str:
    return {LINKS: "Predicted links", RELATED: "Related items"}.get(name, name)


def validation_sections(found: dict[str, Any]) -> dict[str, Any]:
    """Each list's validation, where the manifest keeps it."""
    others = {name: {"validation": own} for name, own in found.items() if name not in (LINKS, RELATED)}
    return {"validation": found.get(LINKS), "related_validation": found.get(RELATED), "lists": others}


class Validation(Entry):
    """A list's quality on held-out queries, beside each single signal's."""

    metric: str = ""
    queries: int = 0
    model: float | None
    interval: tuple[float, float] | None
    signals: dict[str, float]
    peers: dict[str, float] = {}
    """Of a served list: the rankings that a shop would use without a model."""
    best_signal: str = ""
    ranked_by: str
    rules: str = ""
    """Names the rules under which it was measured, if any."""
    costs: dict[str, float] = {}
    """The share of its quality that its `rules`, and its `boost`, each lose."""
    note: str | None = None
    curves: dict[str, dict[str, list[float]]] = {}
    buckets: dict[str, list[dict[str, Any]]] = {}

    @property
    def quality(self) -> float | None:
        """That of whatever ranked the list: the model, or the single signal that stood in for it."""
        return self.signals.get(self.ranked_by, self.model)

    @property
    def margin(self) -> float:
        return (self.interval[1] - self.interval[0]) / 2 if self.interval else 0

    @property
    def rivals(self) -> dict[str, float]:
        """Its peers, or else the best single signal, by the names that a reader knows."""
        if self.peers or not self.signals:
            return {PEER_NAMES.get(name, name): value for name, value in self.peers.items()}
        return {f"the best single signal ({self.best_signal})": self.signals[self.best_signal]}

    @property
    def summary(self) -> str:
        if self.quality is None:
            return "nothing was held out to measure it on"
        rivals = " and ".join(f"{value:.3f} for {name}" for name, value in self.rivals.items())
        return f"{self.metric} {self.quality:.3f} on {self.queries:,} held-out queries, against {rivals}"
