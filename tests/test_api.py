import pandas as pd
import pytest

import cclp_spark


def test_a_run_opens_with_its_tables_and_scores_pairs(spark, demo):
    run = cclp_spark.open_run(spark, demo.out)
    assert run.folder == str(demo.folder)
    assert run.graph.count() == run.manifest["graph"]["links"]
    best = run.links.where("item = 'P003' AND rank = 1").select("item", "candidate", "score", "probability")
    assert run.score(best).first().asDict() == pytest.approx(best.first().asDict())


def test_bad_arguments_are_explained(spark, demo, tmp_path):
    with pytest.raises(cclp_spark.InputError, match="not a Spark DataFrame"):
        cclp_spark.predict_links(spark, tmp_path, ratings=pd.DataFrame())
    with pytest.raises(cclp_spark.InputError, match="Did you mean top_k"):
        cclp_spark.predict_links(spark, tmp_path, edges=spark.range(1), settings={"topk": 3})
    with pytest.raises(cclp_spark.InputError, match="needs item and candidate"):
        cclp_spark.open_run(spark, demo.out).score(spark.range(1))


def test_nothing_else_is_exported():
    assert all(hasattr(cclp_spark, name) for name in cclp_spark.__all__)
    assert not hasattr(cclp_spark, "load_settings")
