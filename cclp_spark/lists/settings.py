"""Settings of the lists and their rules."""

from __future__ import annotations

import hashlib
import json
import re
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator

from cclp_spark.common.section import Section
from cclp_spark.lists.names import LINKS, RELATED
from cclp_spark.ranking.settings import MethodSettings

TAKEN_NAMES = ("graph", "items_with_links", "new_links", "without_kinds")


class RuleSettings(Section):
    only: str | None = None
    """A SQL condition on the catalogue's columns. Only items that meet it are listed."""
    in_catalogue: bool = False
    """Keep off the items that have events but no row in the catalogue. `only` does that too."""
    same: tuple[str, ...] = ()
    """Columns in which a candidate must have the item's value."""
    different: tuple[str, ...] = ()
    """Columns in which it must not."""
    at_most: dict[str, Annotated[int, Field(ge=1)]] = {}
    """For a column, how many entries of a list may share a value."""
    pins: str | None = None
    """A table of item, candidate and optionally rank: pairs that are always listed."""
    blocks: str | None = None
    """A table of item and candidate: pairs that are never listed."""

    @property
    def needs_a_row(self) -> bool:
        return self.only is not None or self.in_catalogue

    @property
    def in_force(self) -> dict[str, object]:
        return self.model_dump(mode="json", include=set(RuleSettings.model_fields), exclude_defaults=True)


class ListSettings(RuleSettings):
    enabled: bool = True
    """Whether to make the list. What only it needs is then not built either."""
    goal: Literal["next", "basket"] = "next"
    """What the list predicts: the next item, or the rest of the basket."""
    events: tuple[str, ...] = ()
    """For `next`: the kinds of event that count as the next item. Unset: all."""


class ListsSettings(MethodSettings):
    rules: RuleSettings = RuleSettings()
    lists: dict[str, ListSettings] = {}
    """Further lists, by name. `links` and `related` may stand here too, for rules of their own."""

    @field_validator("lists")
    @classmethod
    def _sound(cls, lists: dict[str, ListSettings]) -> dict[str, ListSettings]:
        for name, own in lists.items():
            if not re.fullmatch(r"[a-z][a-z0-9_-]*", name) or name in TAKEN_NAMES:
                raise ValueError(f"a list cannot be called {name!r}; choose another name, in small letters and digits")
            if name in (LINKS, RELATED) and (own.goal != "next" or own.events):
                raise ValueError(f"the goal of {name} is fixed; give the list another name")
            if own.goal == "basket" and own.events:
                raise ValueError(f"{name} has the goal basket, and only the goal next takes events")
        if not any(lists.get(name, ListSettings()).enabled for name in (LINKS, RELATED, *lists)):
            raise ValueError("every list is switched off; enable at least one")
        return lists

    @property
    def list_names(self) -> list[str]:
        names = dict.fromkeys([LINKS, RELATED, *sorted(self.lists)])
        return [name for name in names if self.of_list(name).enabled]

    @staticmethod
    def of_run(stored: dict[str, Any]) -> ListsSettings:
        """From the `settings` of a manifest."""
        return ListsSettings.model_validate(
            {name: stored[name] for name in ListsSettings.model_fields if name in stored}
        )

    def of_list(self, name: str) -> ListSettings:
        return self.lists.get(name, ListSettings())

    @property
    def pair_files(self) -> list[str]:
        return [
            path for own in (self.rules, *map(self.of_list, self.list_names)) for path in (own.pins, own.blocks) if path
        ]

    def without_rules(self) -> Self:
        goals = {
            name: ListSettings(**own.model_dump(exclude=set(RuleSettings.model_fields)))
            for name, own in self.lists.items()
        }
        return self.model_copy(update={"rules": RuleSettings(), "lists": goals})


@dataclass(frozen=True)
class Rules:
    """What a list may hold."""

    top_k: int
    known_links: bool
    """Whether it may hold what the item is already linked to."""
    scopes: dict[str, RuleSettings] = field(default_factory=dict)
    """The rules in force, by the section of the settings in which they stand."""

    @staticmethod
    def of(settings: ListsSettings, name: str) -> Rules:
        scopes = {"rules": settings.rules, f"lists.{name}": settings.of_list(name)}
        return Rules(settings.top_k, name != LINKS, {scope: own for scope, own in scopes.items() if own.in_force})

    def columns(self, kind: str) -> list[str]:
        """Those of `same`, `different` or `at_most`."""
        return sorted({column for rules in self.scopes.values() for column in getattr(rules, kind)})

    @property
    def needs_catalogue(self) -> bool:
        return any(own.needs_a_row or own.same for own in self.scopes.values())

    @property
    def caps(self) -> list[int]:
        limits = [rules.at_most for rules in self.scopes.values()]
        return [min(own[column] for own in limits if column in own) for column in self.columns("at_most")]

    @property
    def key(self) -> str:
        """Empty for no rules."""
        chosen = {scope: own.in_force for scope, own in self.scopes.items()}
        return stored_name("rules", json.dumps(chosen)) if chosen else ""


def stored_name(kind: str, text: str) -> str:
    """A name that any file format takes, whatever the user called a column."""
    return f"{kind}_{hashlib.sha256(text.encode()).hexdigest()[:12]}"
