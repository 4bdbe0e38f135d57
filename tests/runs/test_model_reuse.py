import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest

from cclp_spark.lists.spec import lists_for
from cclp_spark.ranking.model import SingleSignal, models_to_json
from cclp_spark.runs import StoredRun, open_run
from cclp_spark.runs.resume import reusable_run, reused_models
from cclp_spark.settings import Settings
from cclp_spark.spark.storage import Location
from scripts.drill.shop import TODAY, YESTERDAY


@pytest.fixture
def run(published, tmp_path):
    return open_run(str(shutil.copytree(published[YESTERDAY], tmp_path / "out")))


def with_model(run, name, **changes):
    models = run.models | {name: replace(run.models[name], **changes)}
    (run.folder / "model.json").write_json(models_to_json(models))
    return StoredRun(Location.of(str(run.folder)), run.manifest.model_copy(update={"files": run.folder.files()}))


@pytest.mark.parametrize("as_of", [None, YESTERDAY, TODAY])
def test_trained_models_of_the_same_settings_are_reused(run, as_of):
    assert reusable_run(run, run.manifest.model.key, as_of) is run


def test_any_other_are_not(run, caplog):
    def reason_to_train(*arguments):
        assert reusable_run(*arguments) is None
        return caplog.messages[-1]

    key = run.manifest.model.key
    assert "no published" in reason_to_train(None, key, None)
    assert "other settings" in reason_to_train(run, "other", None)
    assert "later data" in reason_to_train(run, key, "2024-03-08")
    for name in ("links", "related"):
        fallen = with_model(run, name, ranker=SingleSignal.of(0, 1, len(run.models[name].signals.names)))
        assert "single signal" in reason_to_train(fallen, key, None)
    (run.folder / "model.json").delete()
    assert "no published" in reason_to_train(run, key, None)


def test_a_model_is_not_reused_for_other_signals_or_another_order_of_kinds(run):
    def reused(stored, **changes):
        dimensions, stages = replace(run.store.dimensions, **changes), SimpleNamespace(statistics={}, depend_on=str)
        return reused_models(stored, lists_for(Settings(), dimensions), dimensions, stages)

    assert set(reused(run)) == {"links", "related"}
    assert reused(run, has_tokens=False) is None
    kinds, both = ("buy", "view"), run
    for spec in lists_for(Settings(), replace(run.store.dimensions, kinds=kinds)):
        both = with_model(both, spec.name, signals=spec.signals, kinds=kinds)
    assert reused(both, kinds=kinds) and reused(both, kinds=kinds[::-1]) is None
