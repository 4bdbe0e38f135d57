import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cclp_spark.common.errors import InputError
from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.lists.spec import lists_for
from cclp_spark.runs import StoredRun
from cclp_spark.runs.outputs import check_tables
from cclp_spark.spark.shipping import check_shared
from cclp_spark.spark.storage import Location
from tests import making
from tests.runs.fake_night import manifest

LISTS = lists_for(making.settings(), Dimensions(4, False, (), 0))
STATISTICS = {"graph": {"links": 1}, "catalogue": {"items": 4}}


def write_run(folder, **changes):
    lists = {"item": list("abcd"), "candidate": list("cdab"), "rank": pa.array([1] * 4, pa.int32()), "score": [0.5] * 4}
    tables = {"links": lists, "related": lists, "graph": {"src": ["a"], "dst": ["b"]}}
    for name, columns in tables.items():
        (folder / name).mkdir(parents=True)
        pq.write_table(pa.table(columns | changes.get(name, {})), folder / name / "part-0.parquet")
    return Location.of(folder)


def test_sound_tables_are_counted_and_compared(spark, tmp_path):
    before = write_run(tmp_path / "before", links={"candidate": list("ddab")})
    found = check_tables(spark, write_run(tmp_path / "now"), LISTS, STATISTICS, StoredRun(before, manifest()))
    assert found["outputs"] == {"links": 4, "related": 4, "graph": 1, "items_with_links": 4, "new_links": 1}
    assert found["coverage"] == {"links": 4, "related": 4}


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"links": {"score": [float("nan"), float("-inf"), None, 1.0]}}, "finite score: 3, not 0"),
        ({"related": {"candidate": ["a", None, "a", "a"]}}, "finite score: 2, not 0"),
        ({"links": {"rank": pa.array([1, 1, 1, 2], pa.int32())}}, "lack their links: 1"),
        ({"related": {"rank": pa.array([1, 1, 1, 2], pa.int32())}}, "lack their related: 1"),
        ({"graph": {"src": ["a", "a"], "dst": ["b", "b"]}}, "graph: 2, not 1"),
    ],
)
def test_unsound_tables_are_refused(spark, tmp_path, changes, complaint):
    with pytest.raises(OSError, match=complaint):
        check_tables(spark, write_run(tmp_path, **changes), LISTS, STATISTICS, None)


def test_on_a_cluster_a_local_folder_must_be_visible_to_the_executors(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(spark.sparkContext, "master", "yarn")
    with pytest.raises(InputError, match="executors cannot see"):
        check_shared(spark, Location.of(tmp_path / "marker"))
    (tmp_path / "marker").touch()
    check_shared(spark, Location.of(tmp_path / "marker"))
