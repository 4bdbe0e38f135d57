"""Signals in plain words and natural units. Rankers read logs and roots; this undoes them for a reader.

A signal that is not listed here is shown by its own name, with the value that the ranker read.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence

from cclp_spark.signals import sequences, steps, structure

Unit = Callable[[float], str]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 3) + 0:.3g}"


def _percent(share: float) -> str:
    return f"{_figure(100 * share)}%"


def _counted(thing: str, undo: Callable[[float], float] = math.expm1) -> Unit:
    def unit(value: float) -> str:
        count = _figure(max(round(undo(value), 1), 0))
        return f"{count} {thing}{'s' * (count != '1')}"

    return unit


def _chance(floor: float) -> Unit:
    return lambda value: _percent(floor * math.expm1(value))


def _from_root(value: float) -> str:
    return _percent(value**2)


def _yes_or_no(value: float) -> str:
    return "yes" if value else "no"


def _bits(value: float) -> str:
    return f"{_figure(value)} bits"


def _overlap(value: float) -> str:
    return _cosine(sequences.FLOOR * math.expm1(value))


def _cosine(value: float) -> str:
    return f"cosine {value:.2f}"


def _sum_of_squares(value: float) -> str:
    return f"squared cosines add up to {_figure(math.expm1(value) / 10)}"


def _twins(value: float) -> str:
    return _figure(math.expm1(value) / 100)


def _ago(share: float) -> str:
    return f"{_percent(max(share, 0))} of events ago"


_SHARE, _USERS = _chance(sequences.FLOOR), _counted("user")
_OF_EITHER_END: dict[str, tuple[str, Unit]] = {
    "degree": ("{}'s links", _counted("link")),
    "clustering": ("{}'s neighbours linked in pairs", _percent),
    "isolated": ("{} has no link", _yes_or_no),
    "share": ("{}'s users who opened both", _percent),
    "users": ("{}'s users", _USERS),
    "users_lately": ("{}'s users, last 2% of events", _USERS),
    "users_recently": ("{}'s users, last 5% of events", _USERS),
    "users_this_period": ("{}'s users, last 10% of events", _USERS),
    "audience": ("{}'s audience", _counted("user", lambda value: math.exp(value) - 0.5)),
    "first_seen": ("{} first seen", lambda value: _ago(value**2)),
    "usual_content": ("{}'s usual best match", _cosine),
    "to_smoothed": ("{} is like the other's area", _cosine),
    "neighbour_likeness": ("{} is like its neighbours", _cosine),
    "neighbour_degree": ("links of the {}'s usual neighbour", _counted("link")),
    "links_out": ("{}'s links out, by weight", _counted("link")),
    "links_in": ("{}'s links in, by weight", _counted("link")),
    "weight": ("{}'s links, by weight", _counted("link")),
    "returning": ("{}'s links in that it returns", _percent),
}
_WHEN = {"ever": "", "direct": ", directly", "fading": ", lately", "fresh": ", just lately", "soon": ", soon after"}
_SIGNALS: dict[str, tuple[str, Unit]] = {
    "adamic_adar": ("Adamic-Adar", _figure),
    "resource_allocation": ("resource allocation", lambda value: _figure(math.expm1(value) / 20)),
    "common_neighbours": ("neighbours in common", _counted("item")),
    "neighbour_overlap": ("overlap of neighbours", lambda value: _cosine(value**2)),
    "linked": ("already linked", _yes_or_no),
    "local_learning": ("local learning (LL)", _figure),
    "local_distance": ("LL: distance between the two", _figure),
    "local_slack": ("LL: slack", _figure),
    "local_to_own_neighbours": ("LL: distance to own neighbours", _figure),
    "local_to_other_neighbours": ("LL: distance to other's neighbours", _figure),
    "link_surprise": ("surprise at a link in their co-cluster", _bits),
    "gap_surprise": ("surprise at no link in their co-cluster", _bits),
    "pagerank": ("personalised PageRank", _chance(structure.WALK_FLOOR)),
    "walk_3": ("chance of meeting in 3 steps", _chance(structure.WALK_FLOOR)),
    "walk_4": ("chance of meeting in 4 steps", _chance(structure.WALK_FLOOR)),
    "weighted_neighbours": ("chance by 2 weighted links", _chance(steps.FLOOR)),
    "weighted_walk": ("chance by 3 weighted links", _chance(steps.FLOOR)),
    "content": ("features alike", _cosine),
    "content_above_usual": ("features alike, over the usual", lambda value: f"{_figure(value)} times"),
    "content_to_item_neighbours": ("like the item's neighbours", _cosine),
    "content_to_candidate_neighbours": ("like the candidate's neighbours", _cosine),
    "content_to_best_item_neighbour": ("like one of the item's neighbours", _cosine),
    "content_to_best_candidate_neighbour": ("like one of the candidate's neighbours", _cosine),
    "close_item_neighbours": ("near twins among the item's neighbours", _twins),
    "close_candidate_neighbours": ("near twins among the candidate's neighbours", _twins),
    "links_like_item_neighbours": ("linked as the item's neighbours are", _sum_of_squares),
    "links_like_candidate_neighbours": ("linked as the candidate's neighbours are", _sum_of_squares),
    "links_like_best_item_neighbour": ("linked as one of the item's neighbours is", _cosine),
    "links_like_best_candidate_neighbour": ("linked as one of the candidate's neighbours is", _cosine),
    "learned_tokens": ("features alike, as links weigh them", _cosine),
    "learned_directions": ("alike in what linked items share", _cosine),
    "content_walk_2": ("chance by 2 links between alike items", _chance(steps.FLOOR)),
    "content_walk_3": ("chance by 3 links between alike items", _chance(steps.FLOOR)),
    "lookalike_walk_1": ("chance by a lookalike's link", _chance(steps.FLOOR)),
    "lookalike_walk_2": ("chance by 2 links from a lookalike", _chance(steps.FLOOR)),
    "smoothed_1": ("areas alike, within 1 link", _cosine),
    "smoothed_2": ("areas alike, within 2 links", _cosine),
    "smoothed_3": ("areas alike, within 3 links", _cosine),
    "smoothed_above_usual": ("areas alike, less the usual", _cosine),
    "coviews": ("users who opened both", _USERS),
    "coviews_growth": ("new users who opened both", _USERS),
    "coviews_missing": ("users short of a link", _USERS),
    "coviews_cosine": ("overlap of users", lambda value: _cosine(value**2)),
    "closeness": ("opened close together", lambda value: _figure(math.expm1(value) / 4)),
    "cutoff_nearness": ("strength, of what a link needs", lambda value: _percent(1.02 - math.exp(-value))),
    "cutoff_after_next": ("links with one more user", lambda value: _yes_or_no(value >= 0.5)),
    "cutoff_queue": ("place in line for a link", lambda value: f"{100 / math.exp(value):.0f}" if value else "none"),
    "steps": ("opened directly next, ties shared", _counted("time")),
    "steps_nearby": ("opened nearby, by nearness", _counted("time")),
    "steps_of_best": ("opened nearby, beside the best", _from_root),
    "steps_tied": ("steps with equal times", _percent),
    "common_users": ("users in common, weighted", _SHARE),
    "common_users_cosine": ("overlap of users, weighted", _overlap),
    "common_users_of_best": ("users in common, beside the best", _percent),
    "covisitation": ("co-visitation", lambda value: _figure(max(math.expm1(value), 0) / 20)),
    "baskets": ("in the same basket", _counted("time")),
    "baskets_share": ("same basket, of the item's events", _SHARE),
    "baskets_cosine": ("overlap of baskets", _overlap),
    "two_steps": ("chance of coming here in 2 steps", _SHARE),
    "lookalikes_next": ("lookalikes' users who came here", _SHARE),
    "likeness": ("features alike", _cosine),
    "likeness_of_best": ("features alike, beside the best", _percent),
    "vector_cosine": ("vectors alike", _cosine),
    "vector_likeness": ("vectors alike", _cosine),
    "vector_likeness_of_best": ("vectors alike, beside the best", _percent),
    "vector_lookalikes_next": ("users of items with like vectors who came here", _SHARE),
    "user_covisitation": ("co-visitation", _figure),
    "user_own_items": ("their own items", _figure),
    "factors_cosine": ("audiences alike", _cosine),
    "factors_product": ("audiences alike, by popularity", _figure),
    "trending": ("candidate's events lately", _counted("event", lambda value: math.exp(value) - 0.1)),
    "trending_today": ("candidate's events just now", _counted("event", lambda value: math.exp(value) - 0.1)),
    "rising": ("candidate's events lately, of the season's", lambda value: _percent(math.exp(value))),
    "item_rising": ("item's events lately, of the season's", lambda value: _percent(math.exp(value))),
    "candidate_repeats": ("candidate's events for each user", _counted("event", math.exp)),
    "candidate_last_seen": ("candidate last seen", lambda value: _ago(math.exp(value) - 0.002)),
    "first_seen_gap": ("first seen apart", lambda value: f"{_percent(max(math.exp(value) - 0.002, 0))} of events"),
}
for _end in ("item", "candidate"):
    _SIGNALS |= {f"{_end}_{name}": (words.format(_end), unit) for name, (words, unit) in _OF_EITHER_END.items()}
for _sum, _when in _WHEN.items():
    _SIGNALS[f"{_sum}_ahead"] = f"steps that go there{_when}", _SHARE
    _SIGNALS[f"{_sum}_behind"] = f"steps that come from there{_when}", _SHARE
    _SIGNALS[f"{_sum}_cosine"] = f"steps either way{_when}", _overlap


def signal_name(signal: str, kinds: Sequence[str] = ()) -> str:
    """`kinds` are the run's kinds of event, the weightiest first."""
    return _wording(signal, kinds)[0]


def signal_value(signal: str, value: float) -> str:
    return _wording(signal, ())[1](value) if math.isfinite(value) else "unknown"


def _wording(signal: str, kinds: Sequence[str]) -> tuple[str, Unit]:
    def kind(number: str) -> str:
        return kinds[int(number)] if int(number) < len(kinds) else f"kind {number}"

    if signal in _SIGNALS:
        return _SIGNALS[signal]
    if found := re.fullmatch(r"kind_(\d)_then_(\d)", signal):
        return f"{kind(found[1])} here, then {kind(found[2])} there", _SHARE
    if found := re.fullmatch(r"(item|candidate)_kind_(\d)", signal):
        return f"{found[1]}'s share of {kind(found[2])}", lambda value: _figure(math.exp(value))
    if re.fullmatch(r"(in|out)(_in|_out)*", signal):
        return f"chance by links {signal.replace('_', ', ')}", _chance(steps.FLOOR)
    if found := re.fullmatch(r"(.+)_of_best", signal):
        return f"{signal_name(found[1], kinds)}, beside the best", _from_root
    return signal.replace("_", " "), _figure
