"""What each list cost, so that a user can see what to switch off."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from cclp_spark.lists.goal import ListSpec
from cclp_spark.store.parts import HISTORIES, ArrayPart


def list_seconds(
    lists: Sequence[ListSpec], seconds: Mapping[str, float], ranking: Mapping[str, float]
) -> dict[str, float]:
    """Each stage's `seconds` are shared among the lists that need it. What every night pays is left out.

    Ranking goes by the time that its tasks spent on each list's goal, and arrays by their number.
    """
    goals, needs = Counter(spec.goal for spec in lists), {spec.name: spec.needs - {HISTORIES} for spec in lists}
    shares: dict[str, Mapping[str, float]] = {
        stage: {name: any(part.name == stage for part in own) for name, own in needs.items()} for stage in seconds
    }
    users = Counter(part for own in needs.values() for part in own)
    shares["arrays"] = {
        name: sum(1 / users[part] for part in own if isinstance(part, ArrayPart)) for name, own in needs.items()
    }
    shares["training"] = {
        spec.name: bool(spec.goal.signals and spec.model == spec.name) / goals[spec.goal] for spec in lists
    }
    shares["ranking"] = {spec.name: ranking.get(spec.name, 0) / goals[spec.goal] for spec in lists}
    used = [(seconds.get(stage, 0) / total, own) for stage, own in shares.items() if (total := sum(own.values()))]
    return {name: round(sum(unit * own[name] for unit, own in used), 1) for name in needs}
