"""Robots are left out, heavy customers are not, and what any one user adds is bounded."""

import numpy as np
import pandas as pd
import pytest

from cclp_spark.graph import robots
from cclp_spark.kernels.histories import in_time_order
from tests import making
from tests.grocer import ITEMS

SIZE, DAY = 2_000, 86_400
APPEAL = 1 / np.arange(1, SIZE + 1) / np.sum(1 / np.arange(1, SIZE + 1))


def visitors():
    """By name, a user's items and the seconds between them. Popularity has nothing to do with ids."""
    rng = np.random.default_rng(0)
    ids = rng.permutation(SIZE)

    def liked(count):
        return ids[rng.choice(SIZE, count, replace=False, p=APPEAL)]

    people = {f"person {n}": (liked(12), rng.lognormal(5, 1.5, 12)) for n in range(1500)}
    return people | {
        "film buff": (liked(500), rng.lognormal(2, 0.8, 500)),
        "wholesaler": (np.concatenate([liked(100) for _ in range(20)]), np.tile([7 * DAY, *[0] * 99], 20)),
        "commuter": (np.full(300, ids[900]), np.full(300, DAY)),
        "crawler in order": (np.arange(400), np.full(400, 2)),
        "crawler, slow": (np.arange(400), rng.lognormal(7, 1, 400)),
        "crawler at random": (rng.permutation(SIZE)[:300], rng.uniform(1, 5, 300)),
        "crawler for a month": (rng.permutation(SIZE), rng.exponential(1300, SIZE)),
        "stuck between two": (np.tile(ids[[700, 701]], 200), np.full(400, 5)),
        "stuck on one": (np.full(400, ids[800]), np.full(400, 30)),
    }


def events_of(users):
    frames = (pd.DataFrame({"user": name, "item": own, "time": np.cumsum(gaps)}) for name, (own, gaps) in users.items())
    return pd.concat(frames).astype({"time": np.int64})


def flagged(events, trusted=()):
    (user, names), item = pd.factorize(events.user), events["item"].to_numpy(np.int32)
    ordered = in_time_order(user.astype(np.int32), item, events.time.to_numpy() * 10**6, item * 0)
    found = robots.describe_users(ordered, robots.popularity_of(np.bincount(item, minlength=SIZE)), names.isin(trusted))
    return set(names[found["signs"].to_numpy() > 0])


def test_every_robot_shows_a_sign_and_no_person_does():
    users = visitors()
    expected = {name for name in users if name.startswith(("crawler", "stuck"))}
    assert flagged(events_of(users)) == expected
    assert flagged(events_of(users), ["stuck on one"]) == expected - {"stuck on one"}


@pytest.mark.parametrize("enabled", [True, False])
def test_a_ring_is_left_out_unless_that_is_switched_off(spark, tmp_path, enabled):
    ring = events_of({9000 + n: (np.tile([1, 59], 8), np.full(16, 600)) for n in range(30)})
    inputs = making.rating_inputs(spark, 60, pd.concat([making.taste_ratings(0, 300, 60), ring]))
    stages = making.stages_in(spark, tmp_path)
    making.build_graph(inputs, making.settings(robots={"enabled": enabled}), stages)
    assert stages.statistics["robots"] == ({"ring": {"users": 30, "rows": 480}} if enabled else {})
    assert stages.statistics["graph"]["users"] == 330 - 30 * enabled


def test_a_night_keeps_a_robots_rows_and_says_so(grocer):
    rejected = pd.read_parquet(grocer.second.run.folder.local_path / "rejected" / "robots")
    assert rejected.reason.tolist() == ["robot: crawler"] * ITEMS and rejected.row.str.contains('"crawler"').all()
    assert f"Left out as robots: 1 user with {ITEMS} rows" in grocer.printed
    assert not grocer.first.manifest.robots
