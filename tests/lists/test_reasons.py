from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa

from cclp_spark.lists.reasons import ENTRY, NUMBER_OF, in_words

STORE = SimpleNamespace(texts=lambda _: pa.array(["a {s} hat"] * 1300), dimensions=SimpleNamespace(verb="bought"))


def test_every_fact_is_put_in_words_as_python_would():
    cases = [(fact, count) for fact in NUMBER_OF for count in (0, 1, 2, 999, 1000, 1234)]
    entries = np.zeros(len(cases) + 1, ENTRY)
    entries["fact"], entries["count"] = [*(NUMBER_OF[fact] for fact, _ in cases), -1], [*(n for _, n in cases), 7]
    entries["origin"] = 1
    fixed = {"via": "a {s} hat", "verb": "bought", "days": 0}
    expected = [fact.value.format(n=f"{count:,}", s="s" * (count != 1), **fixed) for fact, count in cases]
    assert in_words(entries, STORE, ["first", "second"]).to_pylist() == [*expected, "second"]


def test_every_number_is_what_a_recount_of_the_raw_events_gives(grocer):
    events, night = grocer.events, grocer.second
    assert not events.duplicated(["user", "time"]).any()

    def together(by):
        own = events[[by, "item"]].drop_duplicates()
        return own.merge(own, on=by).groupby(["item_x", "item_y"]).size()

    steps = events.assign(then=events.groupby("user")["item"].shift(-1)).groupby(["item", "then"]).user.nunique()
    truths = {r"(\d+) users? bought both": together("user"), r"bought next by (\d+) users?": steps}
    truths[r"in the same basket (\d+) times?"] = together("order")
    entries, checked = pd.concat([night.related, night.together, night.alike, night.cheap], ignore_index=True), 0
    for pattern, truth in truths.items():
        said = entries.assign(n=entries.reason.str.extract(f"^{pattern}$")[0]).dropna(subset="n")
        assert len(said) > 100
        assert said.n.astype(int).tolist() == truth[list(zip(said["item"], said.candidate, strict=True))].tolist()
        checked += len(said)
    assert checked == entries.reason.str.contains(r"\b\d").sum()


def test_an_obscure_item_is_seldom_called_popular(grocer):
    events, alike = grocer.events["item"].value_counts(), grocer.second.alike
    obscure = alike[alike.candidate.isin(events.index[len(events) // 2 :])]
    assert len(obscure) > 300 and (obscure.reason == "popular").mean() < 0.01
