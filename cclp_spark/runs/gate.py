"""The quality gate: a run's measures against those of the published run."""

from __future__ import annotations

from typing import NamedTuple

from cclp_spark.lists.names import LINKS
from cclp_spark.runs.manifest import Change, Manifest, Movement, PastNight
from cclp_spark.runs.settings import GateSettings

_FEWEST_DAILY_ROWS = 100  # below this, chance alone moves a day's count by as much as the limit
_FEWEST_STEPS = 100
_NIGHTS_REMEMBERED = 90


class Measure(NamedTuple):
    value: float
    label: str
    setting: str  # that limits its fall
    margin: float = 0  # by how much chance may move it
    metric: str = ""


def measures(manifest: Manifest) -> dict[str, Measure]:
    """The measures that this run has, from the quality of its served lists down."""
    found = {}
    for name, validation in manifest.served_first.items():
        if validation and validation.quality is not None:
            label = f"Validation quality of {name}"
            measure = Measure(
                validation.quality, label, "quality", validation.margin, validation.metric + validation.rules
            )
            found["quality" if name == LINKS else f"{name}_quality"] = measure
    robots = sum(own.rows for own in manifest.robots.values())
    found["rows"] = Measure(manifest.inputs.rows - robots, "Input rows", "rows")
    if (rows := manifest.inputs.last_day_rows) is not None:
        found["last_day_rows"] = Measure(rows, "Input rows of the last day", "last_day_rows")
    found["items"] = Measure(manifest.catalogue.items, "Items", "coverage")
    if manifest.graph.links is not None:
        found["links"] = Measure(manifest.graph.links, "Links in the graph", "links")
        found["linked_items"] = Measure(manifest.graph.linked_items, "Items with a link in the graph", "coverage")
    for name, count in manifest.coverage.items():
        rules = manifest.rules_of(name).key
        found[f"{name}_coverage"] = Measure(count, f"Lists in {name}", "coverage", metric=rules)
        if name in manifest.rules.eligible:
            found[f"{name}_eligible"] = Measure(
                manifest.rules.eligible[name], f"Items that {name} may hold", "coverage", metric=rules
            )
    return found


def _comparable(before: Manifest, now: Manifest) -> dict[str, Measure]:
    """A list is not compared if its rules have changed, or if an earlier release judged it by another metric."""
    new = measures(now)
    return {name: old for name, old in measures(before).items() if name in new and old.metric == new[name].metric}


def change(before: Manifest, now: Manifest) -> Change:
    old, new, outputs = _comparable(before, now), measures(now), now.outputs
    both = {name: Movement(before=old[name].value, now=new[name].value) for name in new if name in old}
    moved = None if outputs.new_links is None else outputs.new_links / max(outputs.links, 1)
    return Change(previous_run=before.id, measures=both, lists_moved=moved, history=_history(before, now))


def nights(manifest: Manifest, name: str) -> list[PastNight]:
    """A list's quality on the nights before this run, and in it."""
    past, found = manifest.change.history.get(name, []) if manifest.change else [], manifest.validations.get(name)
    if not found or found.quality is None:
        return past
    day, best_peer = manifest.as_of or manifest.started[:10], max((found.peers or found.signals).values(), default=None)
    return [*past, PastNight(day=day, quality=found.quality, best_peer=best_peer)]


def _history(before: Manifest, now: Manifest) -> dict[str, list[PastNight]]:
    """A refiltered run takes the place of its source. A list's history starts again when its metric changes."""
    history = {}
    for name, found in now.validations.items():
        if found and (earlier := before.validations.get(name)) and earlier.metric == found.metric:
            past = nights(before, name)[-_NIGHTS_REMEMBERED:]
            history[name] = past[:-1] if now.refiltered and earlier.quality is not None else past
    return history


def falls(before: Manifest, now: Manifest, limits: GateSettings) -> list[str]:
    """One sentence for each measure that fell further than its limit.

    Two nights' validations are of different events, so they judge quality only where a list could not be replayed.
    """
    sentences, earlier, tonight = [], _comparable(before, now), measures(now)
    if now.replay.run == before.id and now.replay.lists:
        replayed = {"quality", *(f"{name}_quality" for name in now.replay.lists)}  # the first is that of `links`
        tonight = {name: own for name, own in tonight.items() if name not in replayed}
        for name, own in now.replay.lists.items():
            if own.steps >= _FEWEST_STEPS and before.rules_of(name).key == now.rules_of(name).key:
                label = f"On the same {own.steps:,} steps, the mean reciprocal rank of {name}"
                earlier[f"{name} replayed"], tonight[f"{name} replayed"] = (
                    Measure(value, label, "quality") for value in (own.before, own.now)
                )
    for name, new in tonight.items():
        old, limit = earlier.get(name, new), getattr(limits, new.setting)
        is_noise = name == "last_day_rows" and old.value < _FEWEST_DAILY_ROWS
        if old.value - new.value > max(limit * old.value, old.margin + new.margin) and not is_noise:
            sentences.append(
                f"{new.label} fell by {1 - new.value / old.value:.0%}, from {shown(old.value)} to {shown(new.value)}; "
                f"gate.{new.setting} allows {limit:.0%}."
            )
    return sentences


def shown(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:.3f}"
