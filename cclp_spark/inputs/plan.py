"""The plan of a read: all that is decided before Spark reads a row, and which of it was guessed."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from cclp_spark.inputs.catalogue import Catalogue
from cclp_spark.inputs.columns import listed
from cclp_spark.inputs.events import Events
from cclp_spark.inputs.raw import Field
from cclp_spark.inputs.rows import Filter, rows_in_words
from cclp_spark.inputs.settings import InputSettings, Role

_USUAL = {"quote": '"', "escape": "doubled", "decimal": ".", "layout": "rows"}
_EVEN_OFF = ("quote", "header")
_SAME_TEXT = ("utf-8", "utf-8-or-1252")  # which is detected depends on whether the sample is the whole file


@dataclass(frozen=True)
class ReadPlan:
    events: Events
    catalogue: Catalogue | None
    given: InputSettings
    """What the user set. The rest was guessed."""
    doubts: list[str]
    watched: list[str]
    """The users whose events are counted one by one."""

    @property
    def parts(self) -> dict[Role, Events | Catalogue]:
        return {part.table.request.role: part for part in (self.events, self.catalogue) if part}

    def is_guessed(self, role: Role, setting: str) -> bool:
        value = getattr(getattr(self.given, role), setting, None)
        return value is None or (setting == "features" and not isinstance(value, dict))

    def filters(self, role: Role) -> list[Filter]:
        mark = self.parts[role].table.pinned.get("comment")
        return [Filter("comment", "comment", f"the line starts with {mark}")] * bool(mark) + [*self.parts[role].filters]

    def to_json(self, role: Role) -> dict[str, Any]:
        settings = self.parts[role].settings
        filters = [{"kind": each.kind, "setting": each.setting, "why": each.why} for each in self.filters(role)]
        guessed = [setting for setting in settings if self.is_guessed(role, setting)]
        return {"read_as": settings, "guessed": guessed, "filters": filters}

    def guesses_that_drop_rows(self, checks: Mapping[str, Mapping[str, int]] | None = None) -> Iterator[str]:
        """A warning for each. `checks` has each table's rows by check; without it, the sample's are given."""
        for role, part in self.parts.items():
            for each in self.filters(role):
                count = checks[role].get(each.check, 0) if checks else each.sampled
                if count and self.is_guessed(role, each.setting):
                    name, value = f"{role}.{each.setting}", part.settings[each.setting]
                    yield (
                        f"{part.table.label}: {'' if checks or part.table.whole else 'in the sample, '}"
                        f"{rows_in_words(count)} left out on a guess, because {each.why}. "
                        f"Confirm it with {name}={_shown(value)}, or set {name} to nothing to keep them."
                    )

    def changes_since(self, published: Mapping[str, Any]) -> Iterator[str]:
        """A warning for each table in which a guess differs from the `inputs.tables` of a manifest."""
        for role in filter(published.__contains__, self.parts):
            before, now = _flat(published[role]["read_as"]), _flat(self.parts[role].settings)
            changes = [
                f"{role}.{key} is {_shown(now.get(key, ''))} and was {_shown(before.get(key, ''))}"
                for key in now | before
                if self.is_guessed(role, key.partition(".")[0]) and (now.get(key) or "") != (before.get(key) or "")
                if not (now.get(key) in _SAME_TEXT and before.get(key) in _SAME_TEXT)
            ]
            if changes:
                shown = "; ".join(changes[:10]) + (f"; and {len(changes) - 10:,} more" if changes[10:] else "")
                yield f"the {role} are not read as in the published run: {shown}. `cclp check` prints settings to pin."


def notable(settings: Mapping[str, Any]) -> dict[str, Any]:
    """All but those that go without saying."""
    return {key: value for key, value in settings.items() if value != _USUAL.get(key) and (value or key in _EVEN_OFF)}


def unused(part: Events | Catalogue) -> list[Field]:
    names = {field.name for _, field in part.uses}
    return [field for field in part.table.columns if field.name not in names]


def in_brief(part: Events | Catalogue) -> str:
    """One line for the log."""
    settings = notable(part.settings)
    phrases = [f"{key}={_shown(value)}" for key, value in settings.items() if key not in ("features", "columns")]
    if isinstance(part, Catalogue):
        kinds = [f"{count:,} of kind {kind}" for kind, count in Counter(kind for _, kind in part.features).items()]
        named = [f"{field.name} as {kind}" for field, kind in part.features] if len(part.features) <= 12 else kinds
        phrases.append(f"features: {', '.join(named) or 'none'}")
    elif "timestamp" not in part.roles:
        phrases.append("no times")
    return "; ".join(phrases + [f"not used: {listed(unused(part))}"] * bool(unused(part)))


def _flat(settings: Mapping[str, Any]) -> dict[str, Any]:
    features = {f"features.{name}": kind for name, kind in settings.get("features", {}).items()}
    return _USUAL | {key: value for key, value in settings.items() if key != "features"} | features


def _shown(value: Any) -> str:
    text = ",".join(value) if isinstance(value, list) else value
    return text if isinstance(text, str) and text[:1].isalnum() else json.dumps(text, ensure_ascii=False)
