"""The lists that a night makes, and what they need of the store."""

from __future__ import annotations

from collections.abc import Sequence

from cclp_spark.candidates.fusion import Retriever
from cclp_spark.common.errors import InputError
from cclp_spark.graph.dimensions import Dimensions, Target
from cclp_spark.inputs.tables import Inputs
from cclp_spark.lists.goal import Goal, ListSpec
from cclp_spark.lists.link_goals import NEW_LINKS, Neighbours
from cclp_spark.lists.names import LINKS, RELATED
from cclp_spark.lists.popular import Popular
from cclp_spark.lists.settings import ListSettings, ListsSettings, Rules
from cclp_spark.lists.step_goals import NEXT_ITEM, NextStep, Similar
from cclp_spark.lists.user_goal import NextVisit
from cclp_spark.signals.registry import PAIR_SIGNALS, SignalSet
from cclp_spark.store.parts import GRAPH, HISTORIES, Needs

COLUMNS = {RELATED: ("source", "score", "reason"), LINKS: ("score", "reason", "probability")}


def goals_of(settings: ListsSettings) -> dict[str, Goal]:
    return {name: NEW_LINKS if name == LINKS else _goal(settings.of_list(name)) for name in settings.list_names}


def _goal(settings: ListSettings) -> Goal:
    if settings.goal == "basket":
        return NextStep("the rest of their baskets", Target(basket=True))
    if settings.goal == "similar":
        return Similar("what their users opened next, with every item counting alike")
    if settings.goal == "popular":
        return Popular("what is trending", Target())
    kinds = tuple(sorted({kind.lower() for kind in settings.events}))
    if settings.goal == "user":
        return NextVisit("the items of their next visit", Target(kinds=kinds), settings.new_only, settings.again_only)
    return NextStep(f"their users' next {' or '.join(kinds)}", Target(kinds=kinds)) if kinds else NEXT_ITEM


def targets_of(settings: ListsSettings, inputs: Inputs) -> list[Target]:
    """What the store must hold labels for."""
    kinds = inputs.kinds
    targets = {name: goal.target for name, goal in goals_of(settings).items() if goal.target}
    for name, target in targets.items():
        if target.basket and (inputs.ratings is None or not (inputs.timed or "basket" in inputs.ratings.columns)):
            cure = "Give ratings with times, or name the column of baskets in ratings.basket."
            raise InputError(f"lists.{name} has the goal basket, and the input has no baskets.", cure)
        if settings.of_list(name).goal == "user" and inputs.ratings is None:
            raise InputError(f"lists.{name} has the goal user, and an edge list has no users.", "Give ratings.")
        if unknown := [kind for kind in target.kinds if kind not in kinds]:
            cure = f"The kinds that count are {', '.join(kinds)}." if kinds else "Name their column in ratings.event."
            raise InputError(f"lists.{name}.events names {unknown[0]!r}, and no event of that kind counts.", cure)
    return list(targets.values())


def lists_for(settings: ListsSettings, dimensions: Dimensions) -> list[ListSpec]:
    return [list_spec(name, goal, settings, dimensions) for name, goal in goals_of(settings).items()]


def list_spec(name: str, goal: Goal, settings: ListsSettings, dimensions: Dimensions) -> ListSpec:
    if isinstance(goal, NextStep) and not dimensions.has_ratings:
        goal = Neighbours(goal.description, goal.target)
    every_signal = settings.signals.model_copy(update={"use": "all"})
    signals = settings.signals if goal.asker == "item" else every_signal
    sources = tuple(source for source in goal.sources if source.applies(dimensions))
    return ListSpec(
        name,
        goal,
        Retriever(sources, settings.candidates.limit, goal.candidate_share, settings.top_k, dimensions),
        SignalSet.chosen(goal.signals, signals, settings.local_learning, dimensions),
        settings.ranking,
        Rules.of(settings, name),
        LINKS if goal.trained_as == NEW_LINKS else name,
        COLUMNS.get(name, ("score", "reason")),
        SignalSet.chosen(PAIR_SIGNALS, every_signal, settings.local_learning, dimensions) if name == LINKS else None,
    )


def needs_of(lists: Sequence[ListSpec], dimensions: Dimensions) -> Needs:
    """Every run counts its input: the histories of ratings, or the graph of an edge list."""
    return {HISTORIES if dimensions.has_ratings else GRAPH}.union(*(spec.needs for spec in lists))
