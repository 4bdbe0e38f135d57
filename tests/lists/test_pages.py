"""What a merchandiser sees: exposure, steadiness, new items, boosts, rules on pairs, and similar and popular items."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cclp_spark import open_run
from cclp_spark.cli import main
from cclp_spark.ranking.exposure import chosen_cap, prices_for
from cclp_spark.report.notes import notes_on
from tests.grocer import BESTSELLER, ITEMS, NEW, PLANTED, catalogue

ABOUT = catalogue().set_index("item")


def busiest(table, events):
    views = events.nlargest(len(events) // 10, "time")["item"].value_counts(normalize=True)
    return table["item"].map(views).groupby(table.candidate).sum().max()


def changed(before, now):
    return 1 - len(now.merge(before, on=["item", "candidate"])) / len(now)


def test_a_cap_on_exposure_holds_and_shortens_no_list(grocer):
    night = grocer.second
    assert busiest(night.related, grocer.events) < 0.3 and busiest(night.free, grocer.events) > 0.8
    assert set(night.related.groupby("item").size()) == {10}
    assert not night.manifest.pages["related"].chosen and night.manifest.pages["together"].chosen


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([0.25, 0.5]))
def test_prices_hold_each_item_to_the_cap_and_leave_the_others_free(seed, cap):
    rng, (pages, items) = np.random.default_rng(seed), (300, 40)
    scores = rng.normal(size=(pages, items)) + 4 / np.arange(1, items + 1)

    def choose(prices):
        best = np.argsort(prices.reshape(pages, items) - scores, axis=1)[:, :4]
        return (best + items * np.arange(pages)[:, None]).ravel()

    entries = np.tile(np.arange(items), pages)
    prices, _ = prices_for(cap, entries, np.full(len(entries), 1 / pages), choose, np.zeros(items))
    shares = np.bincount(entries[choose(prices[entries])], minlength=items) / pages
    assert shares.max() < 1.03 * cap and shares[prices > 0].min() > 0.8 * cap


def test_the_tightest_cheap_cap_is_chosen_and_does_not_flip():
    assert chosen_cap({0.25: 0.09, 0.33: 0.03, 0.5: 0.01}, None) == 0.33
    assert chosen_cap({0.25: 0.2, 0.75: 0.05}, None) == 1
    assert chosen_cap({0.25: 0.09, 0.33: 0.05, 0.5: 0.01}, 0.33) == 0.33
    assert chosen_cap({0.25: 0.09, 0.33: 0.035, 0.5: 0.01}, 0.5) == 0.5
    assert chosen_cap({0.25: 0.2, 0.33: 0.1, 0.5: 0.01}, 0.33) == 0.5


def test_entries_keep_their_places_and_news_still_gets_in(grocer):
    first, second = grocer.first, grocer.second
    assert changed(first.related, second.related) < 0.6 * changed(first.free, second.free)
    assert PLANTED not in set(zip(first.related["item"], first.related.candidate, strict=True))
    assert PLANTED in set(zip(second.related["item"], second.related.candidate, strict=True))
    assert second.manifest.steadied_by == first.run.id


def test_a_night_repeated_is_not_steadied_by_itself(grocer):
    assert main(["run", str(grocer.folder / "night.toml")]) == 0
    assert len(list((grocer.out / "runs").iterdir())) == 2


def test_new_items_get_the_last_place_on_pages_of_their_own_aisle(grocer):
    related = grocer.second.related
    placed = related[related.reason.str.startswith("new")]
    assert set(placed["rank"]) == {10} and set(placed.candidate) <= set(NEW)
    assert placed["item"].map(ABOUT.aisle).tolist() == placed.candidate.map(ABOUT.aisle).tolist()
    assert related.candidate.value_counts()[list(NEW)].min() >= 3
    assert not grocer.second.free.reason.str.startswith("new").any()


def test_a_boost_multiplies_the_odds_and_its_cost_is_reported(grocer):
    free, boosted = grocer.second.free, grocer.second.boosted
    both = free.merge(boosted, on=["item", "candidate"])
    factors = np.where(both.candidate.map(ABOUT.price) > 8, 5, 1)
    assert (both.score_y / both.score_x).tolist() == pytest.approx(factors.tolist(), rel=1e-3)
    assert (boosted.candidate.map(ABOUT.price) > 8).mean() > 1.3 * (free.candidate.map(ABOUT.price) > 8).mean()
    assert grocer.second.manifest.validations["boosted"].costs["boost"] > 0


def test_a_rule_on_pairs_holds_on_full_lists(grocer):
    cheap, free = grocer.second.cheap, grocer.second.free
    broken = [(own.candidate.map(ABOUT.price) > 2 * own["item"].map(ABOUT.price)).sum() for own in (cheap, free)]
    assert broken[0] == 0 < broken[1] and set(cheap.groupby("item").size()) == {10}


def test_similar_items_do_not_chase_the_bestseller(grocer):
    shares = [(own.candidate == BESTSELLER).sum() / ITEMS for own in (grocer.second.alike, grocer.second.free)]
    assert shares[0] < shares[1] / 2
    alike = grocer.second.alike
    assert (alike["item"].map(ABOUT.aisle) == alike.candidate.map(ABOUT.aisle)).mean() > 0.7


def test_popular_lists_obey_rules_and_groups(grocer):
    best, by_aisle = grocer.second.best.sort_values("rank"), grocer.second.by_aisle
    assert best.candidate.iloc[0] == BESTSELLER and best.candidate.map(ABOUT.in_stock).all() and len(best) == 10
    assert (by_aisle.group == by_aisle.candidate.map(ABOUT.aisle)).all()
    assert by_aisle.groupby("group").size().to_dict() == dict.fromkeys(ABOUT.aisle, 10)


def test_unknown_items_are_skipped_or_get_the_popular_list(spark, grocer, capsys):
    assert main(["show", "--run", str(grocer.out), "--basket", "i9", "stranger"]) == 0
    assert "Skipped" in capsys.readouterr().err
    baskets = spark.createDataFrame([(1, "i9"), (1, "stranger"), (2, "stranger")], "basket int, item string")
    found = open_run(spark, grocer.out).recommend(baskets).toPandas().sort_values("rank").groupby("basket").candidate
    assert found.get_group(2).tolist() == grocer.second.best.sort_values("rank").candidate.tolist()
    assert set(found.get_group(1)) == set(grocer.second.related.query("item == 'i9'").candidate)


def test_the_summary_names_what_dominates(grocer):
    free, top = grocer.second.free, grocer.second.manifest.most_listed["free"][0]
    assert top.item == BESTSELLER
    assert top.share == pytest.approx((free.candidate == BESTSELLER).sum() / free["item"].nunique())
    assert f"{BESTSELLER} {top.share:.0%}" in grocer.printed
    listed = {"free": [top.model_copy(update={"first": 0.97})]}
    notes = notes_on(grocer.second.manifest.model_copy(update={"most_listed": listed}))
    assert f"free: {BESTSELLER} is first on 97% of the lists" in " ".join(notes)
    assert top.first == pytest.approx((free.query("rank == 1").candidate == BESTSELLER).mean())
