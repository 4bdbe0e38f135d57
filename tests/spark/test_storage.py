"""One contract, held by the local disk and by a Hadoop file system that only the JVM can reach."""

import pytest

from cclp_spark.common.errors import InputError
from cclp_spark.runs import open_run
from cclp_spark.spark.storage import Location
from tests.runs.fake_night import night, served


@pytest.fixture(params=["local", "viewfs"])
def root(request, tmp_path):
    return Location.of(tmp_path if request.param == "local" else request.getfixturevalue("mounted")) / "café 100%"


def test_files_are_written_replaced_listed_and_deleted(root):
    file = root / "a b" / "é.json"
    file.write_json({"old": "content"})
    file.write_bytes(b"[1]")
    (root / "z").write_bytes(b"")
    assert file.read_json() == [1]
    assert root.files() == {"a b/é.json": 3, "z": 0}
    assert (root.children()[-2:], file.children()) == (["a b", "z"], [])
    file.parent.delete_if_empty()
    assert file.exists()
    file.delete()
    file.parent.delete_if_empty()
    assert not file.parent.exists()
    root.delete()
    assert (root.exists(), root.files(), root.children()) == (False, {}, [])
    with pytest.raises(FileNotFoundError):
        file.read_bytes()


def test_spark_reads_a_file_of_its_own_after_it_is_replaced(spark, root):
    spark.range(1).selectExpr("'old'").coalesce(1).write.text(str(root / "table"))
    (name,) = [name for name in (root / "table").files() if name.startswith("part-")]
    (root / "table" / name).write_bytes(b"newer\n")
    assert spark.read.text(str(root / "table")).first().value == "newer"


def test_the_data_files_are_those_that_spark_reads(spark, root):
    for name in ("_x=1/a.txt", "_x=1/_temporary/0/b.txt", "_x=1/.c.txt", "_x=1/_d.txt", "_x=1/e.txt._COPYING_"):
        (root / name).write_bytes(name.encode())
    assert root.data_files(".txt") == [root / row.value for row in spark.read.text(str(root)).collect()] != []


def test_a_run_is_published_pruned_and_copied_to_the_local_disk(root):
    for name in "ab":
        night(root, name, settings={"keep_runs": 1})
    assert (served(root), len((root / "runs").children())) == ("b", 1)
    with open_run(str(root)).local_copy() as run:
        assert (run.folder.local_path / "links" / "part-0.parquet").read_text() == "b"


def test_a_path_with_no_scheme_is_on_the_default_file_system(mounted_as_default, tmp_path):
    assert Location.of("/data/out").uri == f"{mounted_as_default}/out"
    assert Location.of(f"file://{tmp_path}").local_path == tmp_path


@pytest.mark.parametrize("text", ["/x/a b", "/x/a b/", "file:/x/a b", "file:///x/y/../a b", "file://localhost/x/a b"])
def test_spellings_of_a_local_path(text):
    assert (Location.of(text).uri, Location.of(text).url) == ("file:///x/a b", "file:///x/a%20b")


def test_a_password_in_a_uri_is_refused_without_repeating_it():
    with pytest.raises(InputError, match="holds a password") as error:
        Location.of("s3a://KEYID:hunter2@bucket/out")
    assert "hunter2" not in str(error.value)


def test_a_missing_connector_is_named(spark):
    with pytest.raises(InputError, match="no connector for nosuch://"):
        Location.of("nosuch://bucket/out").exists()


@pytest.mark.parametrize("scheme", ["viewfs", "ofs", "abfs"])
def test_runs_are_published_at_the_root_of_a_store(spark, tmp_path, scheme):
    """ViewFS answers to each scheme here. Like Ozone, it then has no AbstractFileSystem."""
    configuration, bucket = spark.sparkContext._jsc.hadoopConfiguration(), f"bucket-of-{scheme}"
    configuration.set(f"fs.viewfs.mounttable.{bucket}.linkMergeSlash", tmp_path.as_uri())
    if scheme != "viewfs":
        configuration.set(f"fs.{scheme}.impl", "org.apache.hadoop.fs.viewfs.ViewFileSystemOverloadScheme")
        configuration.set("fs.viewfs.overload.scheme.target.file.impl", "org.apache.hadoop.fs.LocalFileSystem")
    for name in "ab":
        night(f"{scheme}://{bucket}/", name)
    assert served(tmp_path) == "b"


@pytest.mark.parametrize(("scheme", "jar"), [("s3a", "hadoop-aws:3"), ("o3fs", "ozone-filesystem"), ("gs", "gcs-conn")])
def test_the_advice_on_a_missing_connector_fits_the_scheme(spark, scheme, jar):
    with pytest.raises(InputError, match=jar):
        Location.of(f"{scheme}://bucket/out").exists()
