import contextlib
import io
import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from cclp_spark.cli import main

ITEMS, USERS, EACH = 120, 500, 6
TITLE = """<script>document.title="run"</script><img src=x.png> & "Amélie" {{ 7 * 7 }}"""


@pytest.fixture(scope="session")
def shop(tmp_path_factory):
    """Ratings in time order by users who mostly keep to one of four genres. Every title is markup."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("shop")
    ids, genre = np.array([f"i{item:03}" for item in range(ITEMS)]), np.arange(ITEMS) % 4
    appeal = [np.where(genre == user % 4, 25, 1) / np.sqrt(np.arange(ITEMS) + 3) for user in range(USERS)]
    rows = [(f"u{u}", item) for u, p in enumerate(appeal) for item in rng.choice(ids, EACH, False, p / p.sum())]
    ratings = pd.DataFrame(rows, columns=["user", "item"]).assign(timestamp=1_600_000_000 + rng.permutation(len(rows)))
    tags = [[f"genre {kind}", f"tag {rng.integers(9)}"] for kind in genre]
    ratings.to_parquet(folder / "ratings.parquet")
    pd.DataFrame({"item": ids, "title": [f"{TITLE} {item}" for item in ids], "tags": tags}).to_parquet(
        folder / "items.parquet"
    )
    flags = ["--ratings", folder / "ratings.parquet", "--items", folder / "items.parquet", "--max-neighbours", 0]
    return SimpleNamespace(
        ratings=ratings, ids=ids, title=TITLE, flags=[*map(str, flags), "--set=structure.route=kernel"]
    )


@pytest.fixture(scope="session")
def evaluate(spark, tmp_path_factory):
    """Run `cclp evaluate` with some flags, and with `evaluation` settings as keywords."""

    def run(flags, **plan):
        out, printed = tmp_path_factory.mktemp("evaluation"), io.StringIO()
        settings = [f"--set=evaluation.{key}={json.dumps(value)}" for key, value in ({"splits": 1} | plan).items()]
        with contextlib.redirect_stdout(printed):
            code = main(["evaluate", *flags, "--out", str(out), *settings])
        if code:
            return SimpleNamespace(code=code, out=out)
        results, queries = json.loads((out / "evaluation.json").read_text()), pd.read_parquet(out / "queries.parquet")
        return SimpleNamespace(code=code, out=out, printed=printed.getvalue(), results=results, queries=queries)

    return run


@pytest.fixture(scope="session")
def evaluated(evaluate, shop):
    """Every method under every protocol."""
    run = evaluate(shop.flags)
    assert run.code == 0
    return run
