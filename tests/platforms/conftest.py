"""Checks on real platforms, apart from the everyday tests. scripts/check-platforms runs them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from scripts.drill.shop import TODAY, YESTERDAY, read_served


@pytest.fixture(scope="session")
def spark_properties(tmp_path_factory):
    if "SPARK_REMOTE" in os.environ:
        return {}
    from scripts.platforms.servers import lakehouse_properties

    return lakehouse_properties("3.5", tmp_path_factory.mktemp("warehouse"))


@pytest.fixture(autouse=True)
def formats_settings_taken_back(request, session_left_as_found):
    """Delta notes each commit among the session's settings, and Iceberg adds catalogs for tables read by path."""
    spark = request.getfixturevalue("spark") if "spark" in request.fixturenames else None
    yield
    for name, _ in spark.sql("SET").collect() if spark else ():
        if name.startswith(("spark.databricks.delta.lastCommit", "spark.sql.catalog.default_")):
            spark.conf.unset(name)


@pytest.fixture(scope="session")
def nights(published):
    return {date: read_served(folder) for date, folder in published.items()}


@pytest.fixture
def after_yesterday(published, tmp_path):
    return shutil.copytree(published[YESTERDAY], tmp_path / "out")


@pytest.fixture
def finish_today(published, after_yesterday):
    """Puts today's run beside yesterday's, as a job would that died just before publishing it."""
    return lambda: shutil.copytree(published[TODAY] / "runs", after_yesterday / "runs", dirs_exist_ok=True)


@pytest.fixture(scope="session")
def package(tmp_path_factory, published):
    """Built after the local runs, whose compiled kernels it takes along."""
    folder = tmp_path_factory.mktemp("package")
    subprocess.run([sys.executable, Path(__file__).parents[2] / "scripts/package", "--to", folder], check=True)
    yield folder
    shutil.rmtree(folder)
