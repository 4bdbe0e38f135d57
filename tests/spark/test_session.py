import os
import tempfile

import pytest

from cclp_spark import InputError
from cclp_spark.common.errors import LaunchError
from cclp_spark.common.machine import GIB
from cclp_spark.common.redaction import redact
from cclp_spark.spark import local, properties
from cclp_spark.spark.java import check_java
from cclp_spark.spark.jvm_output import JvmOutput
from cclp_spark.spark.properties import GRAPHFRAMES, has_small_input


@pytest.fixture
def java(tmp_path, monkeypatch):
    """Installs a stand-in for Java that prints the given banner."""

    def install(banner, code=0):
        file = tmp_path / "bin" / "java"
        file.parent.mkdir()
        file.write_text(f"#!/bin/sh\necho '{banner}' >&2\nexit {code}\n")
        file.chmod(0o755)

    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    return install


@pytest.fixture
def launched(tmp_path, monkeypatch):
    """The properties that `cclp` would launch with, given the operator's spark-defaults.conf."""

    def with_defaults(text="", graphframes=True):
        (tmp_path / "spark-defaults.conf").write_text(text)
        return local.launch_properties([], graphframes)

    monkeypatch.setenv("SPARK_CONF_DIR", str(tmp_path))
    return with_defaults


@pytest.mark.parametrize(
    ("banner", "spark_version", "major"),
    [
        ('java version "1.8.0_402"', "3.5.1", 8),
        ('openjdk version "17.0.9" 2023', "3.5.1", 17),
        ('version "21"', "4.0.0", 21),
    ],
)
def test_a_usable_java(java, banner, spark_version, major):
    java(banner)
    assert check_java(spark_version) == major


@pytest.mark.parametrize(
    ("banner", "code", "spark_version", "cause"),
    [
        ('openjdk version "25.0.1"', 0, "3.5.1", "cannot run on Java 25"),
        ('openjdk version "21.0.2"', 0, "3.5.1", "cannot run on Java 21"),
        ('openjdk version "11.0.2"', 0, "4.0.0", "cannot run on Java 11"),
        ("Unable to locate a Java Runtime.", 1, "3.5.1", "does not work: Unable to locate"),
    ],
)
def test_an_unusable_java_says_what_to_install(java, banner, code, spark_version, cause):
    java(banner, code)
    with pytest.raises(LaunchError, match=f"{cause}.*\nInstall Java 17"):
        check_java(spark_version)


def test_no_java_says_what_to_install(java, tmp_path, monkeypatch):
    with pytest.raises(LaunchError, match=r"JAVA_HOME is .*\nInstall Java 17"):
        check_java("3.5.1")
    monkeypatch.delenv("JAVA_HOME")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(LaunchError, match=r"none on the PATH.\nInstall Java 17"):
        check_java("3.5.1")


def test_the_jar_is_requested_only_where_it_can_be_used(launched, monkeypatch):
    assert launched()["spark.jars.packages"] == GRAPHFRAMES
    assert "spark.jars.packages" not in launched(graphframes=False)
    assert "spark.jars.packages" not in launched("spark.jars /opt/graphframes.jar")
    monkeypatch.setattr(local.pyspark, "__version__", "4.0.0")
    assert "spark.jars.packages" not in launched()


def test_the_operators_properties_win_but_the_master_stays_local(launched):
    found = launched(
        "# spark.ui.enabled true\nspark.driver.memory=3g\nspark.master yarn\n spark.jars.packages  a:b:1 \n"
    )
    assert ("spark.driver.memory" in found, found["spark.ui.enabled"]) == (False, "false")
    assert found["spark.jars.packages"] == f"a:b:1,{GRAPHFRAMES}"
    assert found["spark.master"].startswith("local[")
    assert found["spark.driver.bindAddress"] == "127.0.0.1"


def test_the_operators_file_is_java_properties_and_stays_off_the_command_line(launched):
    found = launched("spark.jars.packages a\\:b:1,\\\n    c:d:2\nspark.hadoop.fs.s3a.secret.key=hush\\u002dhush\n")
    assert found["spark.jars.packages"] == f"a:b:1,c:d:2,{GRAPHFRAMES}"
    assert "hush" not in repr(found)
    assert redact("it is hush-hush") == "it is ***"


@pytest.mark.parametrize(
    ("memory", "cores", "heap"), [(2, 2, "1024m"), (24, 1, "4096m"), (24, 8, "6144m"), (1024, 64, "31744m")]
)
def test_the_heap_fits_the_machine(launched, monkeypatch, memory, cores, heap):
    monkeypatch.setattr(properties, "memory_bytes", lambda: memory * GIB)
    monkeypatch.setattr(properties, "cores", lambda: cores)
    assert launched()["spark.driver.memory"] == heap


def test_input_is_small_only_when_it_is_known_to_be(tmp_path):
    for name, size in {"a/day=1/x.csv": 20 << 20, "a/day=2/x.csv": 20 << 20, "[b].csv": 9}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        with (tmp_path / name).open("wb") as file:
            file.truncate(size)
    paths = {"a": False, "a/day=*": False, "a/day=1": True, "a/*1/*.csv": True, "[b].csv": True, "absent": False}
    assert {p: has_small_input([f"{tmp_path}/{p}"]) for p in paths} == paths
    assert not has_small_input(["table:events"])


@pytest.mark.parametrize(("error", "kept"), [(OSError("lost"), True), (InputError("no items"), False)])
def test_sparks_log_is_kept_for_failures_without_secrets(tmp_path, monkeypatch, caplog, error, kept):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(type(error)), JvmOutput() as output:
        os.write(output.descriptor, b"WARN fs.s3a.secret.key=abc123 \xff\n")
        raise error
    saved = [(file.read_text(encoding="utf-8"), str(file) in caplog.text) for file in tmp_path.iterdir()]
    assert saved == [("WARN fs.s3a.secret.key=*** \ufffd\n", True)] * kept
