import pytest

from cclp_spark.cli import main
from cclp_spark.runs.gate import falls
from cclp_spark.runs.settings import GateSettings
from tests.runs.fake_night import manifest, sections

LIMITS = GateSettings()


@pytest.mark.parametrize(
    ("measure", "before", "allowed", "refused", "setting"),
    [
        ("rows", 1000, 700, 699, "gate.rows"),
        ("last_day_rows", 1000, 600, 599, "gate.last_day_rows"),
        ("links", 1000, 700, 699, "gate.links"),
        ("items", 1000, 700, 699, "gate.coverage"),
        ("linked_items", 1000, 700, 699, "gate.coverage"),
        ("quality", 0.5, 0.351, 0.349, "gate.quality"),
    ],
)
def test_each_measure_has_its_limit(measure, before, allowed, refused, setting):
    old = manifest(**{measure: before})
    assert falls(old, manifest(**{measure: allowed}), LIMITS) == []
    assert falls(old, manifest(**{measure: before * 2}), LIMITS) == []
    (sentence,) = falls(old, manifest(**{measure: refused}), LIMITS)
    assert setting in sentence


def test_half_a_day_missing_from_a_month_is_seen():
    (sentence,) = falls(manifest(rows=30_000, last_day_rows=1000), manifest(rows=29_500, last_day_rows=500), LIMITS)
    assert "last day fell by 50%" in sentence


def test_falls_that_chance_explains_pass():
    assert falls(manifest(quality=0.4, margin=0.15), manifest(quality=0.2, margin=0.1), LIMITS) == []
    assert falls(manifest(last_day_rows=20), manifest(last_day_rows=8), LIMITS) == []


def test_quality_is_that_of_whatever_ranked_the_lists():
    now = manifest(changes={"validation": sections()["validation"] | {"ranked_by": "cosine"}})
    (sentence,) = falls(manifest(), now, LIMITS)
    assert "from 0.400 to 0.100" in sentence


def test_a_run_too_small_to_validate_is_judged_on_its_counts():
    assert falls(manifest(changes={"validation": None}), manifest(quality=0.0), LIMITS) == []


def test_every_list_is_gated():
    def with_quality(related, other):
        first, second = (sections(quality=value)["validation"] for value in (related, other))
        return manifest(changes={"related_validation": first, "lists": {"other": {"validation": second}}})

    for now, name in ((with_quality(0.1, 0.4), "related"), (with_quality(0.4, 0.1), "other")):
        (sentence,) = falls(with_quality(0.4, 0.4), now, LIMITS)
        assert f"quality of {name} fell by 75%" in sentence


def replayed(before, now, **measures):
    """A night whose `related`, and the published one, were scored on the same steps."""
    lists = {"related": {"steps": 5000, "before": before, "now": now}}
    own = {"related_validation": sections(**measures)["validation"], "replay": {"run": "a", "lists": lists}}
    return manifest(changes=own, **measures)


def test_lists_are_judged_on_the_same_steps_whatever_validation_says():
    (sentence,) = falls(replayed(0.5, 0.5, quality=0.78), replayed(0.5, 0.2, quality=0.99), LIMITS)
    assert "On the same 5,000 steps" in sentence and "related fell by 60%" in sentence
    assert falls(replayed(0.5, 0.2, quality=0.99), replayed(0.2, 0.5, quality=0.5), LIMITS) == []
    assert falls(replayed(0.5, 0.5, quality=0.78), replayed(0.5, 0.49, quality=0.3), LIMITS) == []


def test_the_live_hit_rate_is_that_of_the_published_lists_on_later_events(grocer, capsys):
    events, since = grocer.events, grocer.first.manifest.last_event / 1e6
    steps = events.assign(before=events.groupby("user")["item"].shift()).dropna()
    steps = steps[(steps.time > since) & (steps.before != steps["item"])]
    hits = steps.merge(grocer.first.related, left_on=["before", "item"], right_on=["item", "candidate"])
    live = grocer.second.manifest.live.lists["related"]
    assert (live.steps, live.hit_rate) == (len(steps), pytest.approx(len(hits) / len(steps)))
    assert 0 < live.covisitation < 1
    assert main(["runs", str(grocer.out)]) == 0
    assert f"{live.hit_rate:.3f}" in capsys.readouterr().out
