import contextlib
import fcntl
import io
import json
import os
import sys
import uuid
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from cclp_spark.cli import main
from cclp_spark.runs import open_run
from scripts.drill.shop import TODAY, YESTERDAY, night_arguments, write_shop
from tests.grocer import two_nights

ITEMS, USERS, EACH = 120, 500, 6
TITLE = """<script>document.title="run"</script><img src=x.png> & "Amélie" {{ 7 * 7 }}"""
ROOT = Path(__file__).parent.parent
settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")
os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable, AWS_EC2_METADATA_DISABLED="true")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """When tests run side by side, a file stays in one process, and so do the files that share a whole night."""
    nights = {"published": "shop", "demo": "shop", "evaluated": "shop", "grocer": "grocer"}
    sharing = {item.path: nights[name] for item in items for name in nights if name in item.fixturenames}
    for item in items if config.pluginmanager.hasplugin("xdist") else ():
        item.add_marker(pytest.mark.xdist_group(sharing.get(item.path, item.path.stem)))


@pytest.fixture(scope="session", autouse=True)
def spark_conf_dir(tmp_path_factory):
    """Every Spark that the tests start, here or in another process, fetches jars from Maven Central alone."""
    folder = tmp_path_factory.mktemp("spark-conf")
    (folder / "spark-defaults.conf").write_text(f"spark.jars.ivySettings {ROOT / 'tests' / 'ivysettings.xml'}\n")
    os.environ["SPARK_CONF_DIR"] = str(folder)
    return folder


@pytest.fixture(scope="session")
def spark_properties():
    return {}


@pytest.fixture(scope="session")
def spark(spark_conf_dir, spark_properties):
    """One session for all tests, set up as `cclp` sets up its own for small input; or one on $SPARK_REMOTE."""
    import pyspark
    from pyspark.sql import SparkSession

    from cclp_spark.spark.properties import GRAPHFRAMES, SQL_SEMANTICS, local_properties, session_defaults

    if "SPARK_REMOTE" in os.environ:
        session = SparkSession.builder.config(map=SQL_SEMANTICS).getOrCreate()
    else:
        properties = session_defaults("local[2]") | local_properties(small=True) | {"spark.driver.memory": "2g"}
        properties |= {"spark.jars.packages": GRAPHFRAMES} if pyspark.__version__.startswith("3.") else {}
        with Path(__file__).open() as lock:  # two JVMs must not download the same jar at once
            fcntl.flock(lock, fcntl.LOCK_EX)
            session = SparkSession.builder.master("local[2]").config(map=properties | spark_properties).getOrCreate()
        session.sparkContext.setLogLevel("ERROR")
        session.catalog.tableExists("none")  # the catalog keeps the default file system of its first use
    yield session
    session.stop()


@pytest.fixture(autouse=True)
def session_left_as_found(request):
    """A test's mounts and views are taken back, and one that leaves a SQL setting changed fails."""
    if "spark" not in request.fixturenames or "SPARK_REMOTE" in os.environ:
        yield
        return
    spark = request.getfixturevalue("spark")
    hadoop, sql = spark.sparkContext._jsc.hadoopConfiguration(), spark._jsparkSession
    before, file_systems = sql.conf().getAll(), hadoop.getPropsWithPrefix("fs.")
    yield
    if not file_systems.equals(now := hadoop.getPropsWithPrefix("fs.")):
        for key in list(now):
            hadoop.set(f"fs.{key}", file_systems[key]) if key in file_systems else hadoop.unset(f"fs.{key}")
    sql.sessionState().catalog().clearTempTables()
    assert before.equals(sql.conf().getAll()), "the test changed the shared session"


@pytest.fixture(scope="session")
def real_data():
    if "CCLP_DATA" not in os.environ:
        pytest.skip("set CCLP_DATA to the folder of public data sets")
    return Path(os.environ["CCLP_DATA"]).absolute()


@pytest.fixture
def mounted(spark, tmp_path):
    """The URI of an empty folder that Python cannot open by itself: a ViewFS mount."""
    table, target = uuid.uuid4().hex, tmp_path / "mounted"
    target.mkdir()
    spark.sparkContext._jsc.hadoopConfiguration().set(f"fs.viewfs.mounttable.t{table}.link./data", target.as_uri())
    return f"viewfs://t{table}/data"


@pytest.fixture
def mounted_as_default(spark, mounted):
    spark.sparkContext._jsc.hadoopConfiguration().set("fs.defaultFS", mounted.removesuffix("data"))
    return mounted


@pytest.fixture(scope="session")
def shop(tmp_path_factory):
    return write_shop(tmp_path_factory.mktemp("operations") / "shop")


@pytest.fixture(scope="session")
def published(spark, shop):
    """An output folder for each of the shop's two nights, made undisturbed in local mode. Copy before changing."""
    folders = {date: shop.parent / date for date in (YESTERDAY, TODAY)}
    for date, out in folders.items():
        assert main(["run", *night_arguments(shop, out, date)]) == 0
    return folders


@pytest.fixture(scope="session")
def grocer(spark, tmp_path_factory):
    """Copy its `out` before changing it."""
    return two_nights(tmp_path_factory.mktemp("grocer"))


@pytest.fixture(scope="session")
def demo(spark, tmp_path_factory):
    """One `cclp demo`, with what it printed and logged."""
    out = tmp_path_factory.mktemp("démo shop")
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()) as logged:
        code = main(["demo", "--out", str(out)])
    assert code == 0, logged.getvalue()
    run = open_run(str(out))
    return SimpleNamespace(
        out=out, run=run, folder=run.folder.local_path, printed=printed.getvalue(), logged=logged.getvalue()
    )


@pytest.fixture(scope="session")
def genre_shop(tmp_path_factory):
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
def evaluated(evaluate, genre_shop):
    """Every method under every protocol."""
    run = evaluate(genre_shop.flags)
    assert run.code == 0
    return run
