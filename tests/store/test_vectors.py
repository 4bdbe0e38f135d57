"""Dense vectors and embedded text, where they are all that there is to go on."""

import numpy as np
import pandas as pd
import pytest

from cclp_spark.cli import main
from cclp_spark.common.errors import InputError
from cclp_spark.store.vectors import model_files
from tests.grocer import lists_in

MODEL = "Xenova/all-MiniLM-L6-v2"
SYNONYMS = [("sofa", "couch"), ("bicycle", "bike"), ("puppy", "dog"), ("ocean", "sea"), ("automobile", "car")]
ONLY_RELATED = ["--set=lists.links.enabled=false", "--set=rules.max_exposure=1", "--set=rules.stickiness=0"]


def night(folder, items, *flags):
    """Every user has one event, so nothing links two items."""
    events = {"user": np.arange(3 * len(items)), "item": np.tile(items["item"], 3)}
    pd.DataFrame(events).assign(time=lambda rows: 1_700_000_000 + rows.user).to_parquet(folder / "events.parquet")
    items.to_parquet(folder / "items.parquet")
    files = ["--ratings", folder / "events.parquet", "--items", folder / "items.parquet", "--out", folder / "out"]
    assert main(["run", *map(str, files), *flags]) == 0
    return lists_in(folder / "out")


def test_vectors_find_lookalikes_beside_tokens_that_say_nothing(spark, tmp_path, capsys):
    rng, group = np.random.default_rng(0), np.arange(120) % 20
    vectors = rng.normal(size=(20, 32))[group] + rng.normal(0, 0.1, (120, 32))
    items = pd.DataFrame(
        {"item": range(120), "embedding": list(vectors), "tags": [[f"t{n}", "all"] for n in range(120)]}
    )
    first = night(tmp_path, items, "--set=structure.route=kernel").related.query("rank <= 3")
    assert (first["item"].astype(int) % 20 == first.candidate.astype(int) % 20).mean() > 0.9
    assert "No two items have enough users in common" in capsys.readouterr().out


@pytest.mark.slow
def test_titles_with_no_word_in_common_find_each_other_and_are_embedded_once(spark, tmp_path):
    try:
        model_files(MODEL)
    except InputError:
        pytest.skip("the model hub cannot be reached")
    words = [word for pair in SYNONYMS for word in pair]
    items, flags = pd.DataFrame({"item": words, "title": words}), [f"--set=text.model={MODEL}", *ONLY_RELATED]
    first = night(tmp_path, items, *flags).related.query("rank == 1")
    assert set(map(frozenset, first[["item", "candidate"]].values)) == set(map(frozenset, SYNONYMS))
    items.loc[0, "title"] = "settee"
    assert night(tmp_path, items, *flags).manifest.to_json()["embeddings"] == {"texts": 10, "embedded": 1}


def test_a_folder_with_no_model_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"text\.model .* gives no onnx/model\.onnx"):
        model_files(str(tmp_path))
