"""The quality gate: a run's measures against those of the published run."""

from __future__ import annotations

from typing import Any

from cclp_spark.runs.settings import GateSettings
from cclp_spark.runs.stored import Manifest

# For each measure: what a message calls it, and the setting that limits its fall.
_MEASURES = {
    "rows": ("Input rows", "rows"),
    "last_day_rows": ("Input rows of the last day", "last_day_rows"),
    "links": ("Links in the graph", "links"),
    "items": ("Items with a list", "coverage"),
    "linked_items": ("Items with a link in the graph", "coverage"),
    "quality": ("Validation quality", "quality"),
}
_FEWEST_DAILY_ROWS = 100  # below this, chance alone moves a day's count by as much as the limit


def measures(manifest: Manifest) -> dict[str, float]:
    """The measures that this run has."""
    found = {
        "rows": manifest["inputs"]["rows"],
        "last_day_rows": manifest["inputs"].get("last_day_rows"),
        "links": manifest["graph"]["links"],
        "items": manifest["catalogue"]["items"],
        "linked_items": manifest["graph"]["linked_items"],
        "quality": _quality(manifest.get("validation") or {}),
    }
    return {name: value for name, value in found.items() if value is not None}


def compare(before: Manifest, now: Manifest) -> dict[str, dict[str, float]]:
    """Each measure that both runs have, as {"before": ..., "now": ...}."""
    old, new = measures(before), measures(now)
    return {name: {"before": old[name], "now": new[name]} for name in new if name in old}


def falls(before: Manifest, now: Manifest, limits: GateSettings) -> list[str]:
    """One sentence for each measure that fell further than its limit."""
    sentences = []
    for name, values in compare(before, now).items():
        label, setting = _MEASURES[name]
        old, new, limit = values["before"], values["now"], getattr(limits, setting)
        if old - new > limit * old and not _is_noise(name, before, now):
            sentences.append(
                f"{label} fell by {1 - new / old:.0%}, from {_number(old)} to {_number(new)}; "
                f"gate.{setting} allows {limit:.0%}."
            )
    return sentences


def _quality(validation: dict[str, Any]) -> float | None:
    """The held-out quality of whatever ranked the lists: the model, or the single signal that stood in for it."""
    return (validation.get("signals") or {}).get(validation.get("ranked_by"), validation.get("model"))


def _is_noise(name: str, before: Manifest, now: Manifest) -> bool:
    if name == "last_day_rows":
        return before["inputs"][name] < _FEWEST_DAILY_ROWS
    if name == "quality":
        fall = measures(before)[name] - measures(now)[name]
        return fall <= _margin(before["validation"]) + _margin(now["validation"])
    return False


def _margin(validation: dict[str, Any]) -> float:
    low, high = validation.get("interval") or (0, 0)
    return (high - low) / 2


def _number(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:.3f}"
