"""Settings of the lists and their rules."""

from __future__ import annotations

import hashlib
import json
import re
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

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
    """A table of item, or user, and candidate: pairs that are never listed."""
    pair: str | None = None
    """A condition on both ends, such as `candidate.price <= 2 * item.price`."""
    boost: dict[str, Annotated[float, Field(gt=0)]] = {}
    """For a condition on the catalogue's columns, a factor on the score of the items that meet it."""
    max_exposure: float | None = Field(default=None, ge=0.01, le=1)
    """The largest share of page views on which one item may be listed. Unset: chosen by validation. 1: no cap."""
    stickiness: float | None = Field(default=None, ge=0, le=10)
    """Added to the log score of each published entry. Unset: 0.4 in items' lists. At 0 the last run plays no part."""
    new_item_pages: int | None = Field(default=None, ge=0, le=100)
    """On how many similar items' pages an item with no events gets the last place. Unset: 3, but none for baskets."""

    @property
    def needs_a_row(self) -> bool:
        return self.only is not None or self.in_catalogue

    @property
    def in_force(self) -> dict[str, object]:
        """The rules that read the catalogue or a table of pairs."""
        return self.model_dump(mode="json", include=_RULES, exclude_defaults=True)


_RULES = set(RuleSettings.model_fields) - {"max_exposure", "stickiness", "new_item_pages"}
_NEED_AN_ITEM = ("same", "different", "pair", "pins")


class ListSettings(RuleSettings):
    enabled: bool = True
    """Whether to make the list. What only it needs is then not built either."""
    goal: Literal["next", "basket", "similar", "user", "popular"] = "next"
    """The next item, the rest of the basket, similar items, each user's next items, or what is trending."""
    events: tuple[str, ...] = ()
    """For `next` and `user`: the kinds of event that count as the next item. Unset: all."""
    new_only: bool = False
    """For `user`: list only what the user has never had."""
    again_only: bool = False
    """For `user`: list only what they have had."""
    active_days: float | None = Field(default=None, gt=0)
    """For `user`: only users with an event within this many days of the last event get a list."""
    by: str | None = None
    """For `popular`: a column of the catalogue, each of whose values gets a list. Unset: one list, called `all`."""

    @property
    def asker(self) -> str:
        """The list's first column."""
        return {"user": "user", "popular": "group"}.get(self.goal, "item")


_OF_GOALS = {"events": ("next", "user"), "by": ("popular",)} | dict.fromkeys(
    ("new_only", "again_only", "active_days"), ("user",)
)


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
            for setting, goals in _OF_GOALS.items():
                if getattr(own, setting) and own.goal not in goals:
                    raise ValueError(
                        f"{name} has the goal {own.goal}, and only the goal {' or '.join(goals)} takes {setting}"
                    )
            if own.new_only and own.again_only:
                raise ValueError(f"{name} cannot be both new_only and again_only; make two lists")
        if not any(lists.get(name, ListSettings()).enabled for name in (LINKS, RELATED, *lists)):
            raise ValueError("every list is switched off; enable at least one")
        return lists

    @model_validator(mode="after")
    def _rules_fit(self) -> Self:
        for name in (name for name in self.list_names if self.of_list(name).asker != "item"):
            for scope, own in Rules.of(self, name).scopes.items():
                for rule in (rule for rule in _NEED_AN_ITEM if getattr(own, rule)):
                    raise ValueError(
                        f"{scope}.{rule} needs an item, and {name} is a list for each {self.of_list(name).asker}; "
                        "put that rule in the sections of the items' lists alone"
                    )
        return self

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
        """Exposure and new items stay, since a night applies them by default."""
        goals = {name: ListSettings(**own.model_dump(exclude=_RULES)) for name, own in self.lists.items()}
        return self.model_copy(update={"rules": RuleSettings(**self.rules.model_dump(exclude=_RULES)), "lists": goals})


@dataclass(frozen=True)
class Rules:
    """What a list may hold."""

    top_k: int
    known_links: bool
    """Whether it may hold what the item is already linked to."""
    scopes: dict[str, RuleSettings] = field(default_factory=dict)
    """The rules in force, by the section of the settings in which they stand."""
    own: ListSettings = field(default_factory=ListSettings)
    """The list's section, with what it takes from `rules` where it says nothing."""

    @staticmethod
    def of(settings: ListsSettings, name: str) -> Rules:
        scopes = {"rules": settings.rules, f"lists.{name}": settings.of_list(name)}
        inherited = settings.rules.model_dump(exclude=_RULES) | settings.of_list(name).model_dump(exclude_none=True)
        in_force = {scope: own for scope, own in scopes.items() if own.in_force}
        return Rules(settings.top_k, name != LINKS, in_force, ListSettings(**inherited))

    @property
    def boosts(self) -> list[tuple[str, float]]:
        return [boost for own in self.scopes.values() for boost in own.boost.items()]

    def without_boosts(self) -> Rules:
        return replace(self, scopes={scope: own.model_copy(update={"boost": {}}) for scope, own in self.scopes.items()})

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
