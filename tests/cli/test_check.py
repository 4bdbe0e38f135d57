import tempfile

import pytest

from cclp_spark.cli import main
from cclp_spark.spark import tasks
from cclp_spark.spark.storage import Location
from scripts.drill.processes import LOOPBACK, free_port
from scripts.drill.shop import as_flags


@pytest.mark.parametrize("local", [True, False])
def test_checking_every_row_leaves_nothing_behind(spark, mounted_as_default, tmp_path, monkeypatch, capsys, local):
    folder = Location(mounted_as_default)
    (tmp_path / "mounted/edges.csv").write_bytes(
        b"src,dst\n" + b"".join(b"a%d,b%d\n" % (n, n % 7) for n in range(200)) + b"a1,a1\n"
    )
    monkeypatch.setattr(tasks, "is_local", lambda _: local)
    if not local:  # the mount must take the same path
        mounts = spark.sparkContext._jsc.hadoopConfiguration()
        table = f"fs.viewfs.mounttable.{folder.parent.name}"
        mounts.set(f"{table}.link.{tmp_path}", (tmp_path / "mounted").as_uri())
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert main(["check", "--edges", str(folder / "edges.csv"), "--all-rows"]) == 0
    assert "1 self link" in capsys.readouterr().err
    assert list(folder.files()) == ["edges.csv"]


def test_the_destinations_are_tried(shop, capsys):
    down = {"publish.redis.url": f"redis://{LOOPBACK}:{free_port()}", "publish.redis.prefixes.related": "recs"}
    assert main(["check", "--ratings", str(shop / "views.parquet"), *as_flags(down)]) == 2
    assert "publish.redis cannot be used" in capsys.readouterr().err
