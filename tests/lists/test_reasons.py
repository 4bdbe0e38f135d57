from types import SimpleNamespace

import numpy as np
import pyarrow as pa

from cclp_spark.lists.reasons import ENTRY, NUMBER_OF, in_words

STORE = SimpleNamespace(texts=lambda _: pa.array(["a {s} hat"] * 1300))


def test_every_fact_is_put_in_words_as_python_would():
    cases = [(fact, count) for fact in NUMBER_OF for count in (0, 1, 2, 999, 1000, 1234)]
    entries = np.zeros(len(cases) + 1, ENTRY)
    entries["fact"], entries["count"] = [*(NUMBER_OF[fact] for fact, _ in cases), -1], [*(n for _, n in cases), 7]
    entries["origin"] = 1
    expected = [fact.value.format(n=f"{count:,}", s="s" * (count != 1), via="a {s} hat") for fact, count in cases]
    assert in_words(entries, STORE, ["first", "second"]).to_pylist() == [*expected, "second"]
