"""Environments and jars, fetched on first use and kept in $CCLP_PLATFORMS, by default .platforms in the checkout."""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable
from pathlib import Path

from uv import find_uv_bin

from scripts.drill.processes import SPARK_HOME

ROOT = Path(__file__).resolve().parents[2]
CACHE = Path(os.environ.get("CCLP_PLATFORMS", ROOT / ".platforms"))
IVY_SETTINGS = ROOT / "tests" / "ivysettings.xml"
EXTRAS = "postgres,redis"

DELTA = {"3.5": "io.delta:delta-spark_2.12:3.3.3", "4.1": "io.delta:delta-spark_4.1_2.13:4.4.1"}
ICEBERG = {
    "3.5": "org.apache.iceberg:iceberg-spark-runtime-3.5_2.12:1.12.0",
    "4.1": "org.apache.iceberg:iceberg-spark-runtime-4.1_2.13:1.12.0",
}


def beside(*requirements: str) -> Path:
    """The Python of an environment that had `requirements` first, and then got the checkout."""

    def install(folder: Path) -> None:
        _install(folder, *requirements)
        _install(folder, "--editable", f"{ROOT}[{EXTRAS}]")

    return _kept("beside", [*requirements, EXTRAS, *_dependencies()], install) / "bin" / "python"


def thin_client(version: str) -> Path:
    """The Python of an environment with Spark's Connect client, which has neither jars nor Py4J."""
    others = [requirement for requirement in _dependencies() if not requirement.startswith("pyspark")]
    others += ["psycopg[binary]", "redis", "pytest", "hypothesis", "uv"]

    def install(folder: Path) -> None:
        _install(folder, f"pyspark-client=={version}.*", *others)
        _install(folder, "--no-deps", "--editable", str(ROOT))

    return _kept("client", [version, *others], install) / "bin" / "python"


def lowest() -> Path:
    """The Python of an environment with the lowest version that pyproject.toml allows of each dependency."""
    options = ["--resolution", "lowest-direct", "--editable", f"{ROOT}[trees,{EXTRAS}]"]
    return _kept("lowest", [EXTRAS, *_dependencies()], lambda folder: _install(folder, *options)) / "bin" / "python"


def airflow() -> Path:
    requirement = "apache-airflow==3.3.2"
    return _kept("airflow", [requirement], lambda folder: _install(folder, requirement)) / "bin" / "airflow"


def jars(*coordinates: str) -> list[Path]:
    """With their dependencies, less those that Spark holds. Spark resolves them before any job, even an empty one."""

    def fetch(folder: Path) -> None:
        with tempfile.NamedTemporaryFile(suffix=".py") as job:
            options = ["--conf", f"spark.jars.ivy={folder}", "--conf", f"spark.jars.ivySettings={IVY_SETTINGS}"]
            submit = [SPARK_HOME / "bin" / "spark-submit", "--master", "local", *options]
            _run([*submit, "--packages", ",".join(coordinates), job.name], SPARK_HOME=str(SPARK_HOME))
        shutil.rmtree(folder / "cache")

    return sorted(_kept("jars", list(coordinates), fetch).glob("jars/*.jar"))


def postgres() -> Path:
    """The folder of PostgreSQL's programs: the machine's own, or else conda-forge's."""
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), *filter(None, [shutil.which("initdb")])]
    if found:
        return Path(found[0]).resolve().parent
    if not shutil.which("micromamba"):
        raise FileNotFoundError("PostgreSQL is not installed. On Debian or Ubuntu: apt install postgresql")
    create = ["micromamba", "create", "--yes", "--override-channels", "--channel", "conda-forge", "postgresql"]
    return _kept("postgres", [], lambda folder: _run([*create, "--prefix", folder])) / "bin"


def program(name: str) -> str:
    """One of the machine's own, which Debian's package of that name holds."""
    if found := shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"])):
        return found
    raise FileNotFoundError(f"{name} is not installed. On Debian or Ubuntu: apt install {name}")


def _dependencies() -> list[str]:
    return tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


def _kept(kind: str, contents: list[str], make: Callable[[Path], object]) -> Path:
    folder = CACHE / f"{kind}-{hashlib.sha256(repr([ROOT, contents]).encode()).hexdigest()[:8]}"
    if not (folder / "whole").exists():
        shutil.rmtree(folder, ignore_errors=True)
        CACHE.mkdir(parents=True, exist_ok=True)
        make(folder)
        (folder / "whole").touch()
    return folder


def _install(folder: Path, *arguments: str) -> None:
    if not folder.exists():
        _run([find_uv_bin(), "venv", "--python", sys.executable, folder])
    _run([find_uv_bin(), "pip", "install", "--python", folder / "bin" / "python", *arguments])


def _run(command: list[str | Path], **variables: str) -> None:
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{Path(command[0]).name} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
