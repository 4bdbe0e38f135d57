"""The packaged job on a standalone cluster whose Python is bare, with input and output on a local S3 server."""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import boto3
import pytest
from moto.server import ThreadedMotoServer

from scripts.drill.faults import ROOT, run_killing_an_executor
from scripts.drill.processes import LOOPBACK, Cluster, follow
from scripts.drill.shop import TODAY, YESTERDAY, night_arguments, read_served

BUCKET, ACCESS_KEY, SECRET_KEY = "shop", "made-up-access-key", "made-up-secret-key"


@pytest.fixture(scope="module")
def package(tmp_path_factory, published):
    """Built after the local runs, whose compiled kernels it takes along."""
    conf = tmp_path_factory.mktemp("conf")
    (conf / "spark-defaults.conf").write_text(f"spark.jars.ivySettings {ROOT / 'tests/ivysettings.xml'}\n")
    folder = tmp_path_factory.mktemp("package")
    command = [sys.executable, ROOT / "scripts/package", "--to", folder]
    variables = os.environ | {"SPARK_CONF_DIR": str(conf)}
    subprocess.run([*command, "--packages", "org.apache.hadoop:hadoop-aws:3.3.4"], env=variables, check=True)
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def s3():
    server = ThreadedMotoServer(LOOPBACK, 0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    keys = {"aws_access_key_id": ACCESS_KEY, "aws_secret_access_key": SECRET_KEY}
    client = boto3.client("s3", "us-east-1", endpoint_url=endpoint, **keys)
    client.create_bucket(Bucket=BUCKET)
    yield client
    server.stop()


def s3_properties(s3):
    settings = {
        "endpoint": s3.meta.endpoint_url,
        "endpoint.region": "us-east-1",
        "path.style.access": "true",
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        "access.key": ACCESS_KEY,
        "secret.key": SECRET_KEY,
    }
    return {f"spark.hadoop.fs.s3a.{name}": value for name, value in settings.items()}


def upload(s3, folder, prefix):
    for file in filter(Path.is_file, folder.rglob("[!.]*")):
        s3.upload_file(str(file), BUCKET, f"{prefix}/{file.relative_to(folder)}")


def download(s3, prefix, folder):
    for entry in s3.list_objects_v2(Bucket=BUCKET, Prefix=prefix)["Contents"]:
        if not entry["Key"].endswith("/"):
            (folder / entry["Key"]).parent.mkdir(parents=True, exist_ok=True)
            s3.download_file(BUCKET, entry["Key"], str(folder / entry["Key"]))
    return folder / prefix


@pytest.fixture(scope="module")
def night_on_cluster(package, s3, shop, published, tmp_path_factory):
    """Today's run, over yesterday's, by the GraphFrames route and with an executor killed on the way."""
    folder = tmp_path_factory.mktemp("cluster")
    venv.create(folder / "bare", symlinks=True)
    assert subprocess.run([folder / "bare/bin/python", "-c", "import numpy"], capture_output=True).returncode
    java = Path(os.environ.get("JAVA_HOME") or Path(shutil.which("java")).resolve().parents[1])
    variables = {"PATH": f"{folder}/bare/bin:/usr/bin:/bin", "JAVA_HOME": str(java), "LANG": "C.UTF-8"}
    # These choose OpenBLAS's vector instructions, and with them the last digits of the weights.
    variables |= {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}
    upload(s3, shop, "in")
    upload(s3, published[YESTERDAY], "café out")
    arguments = night_arguments(f"s3a://{BUCKET}/in", f"s3a://{BUCKET}/café out", route="graphframes")
    with Cluster(folder, variables | {"AWS_EC2_METADATA_DISABLED": "true"}).running() as cluster:
        submit = [*cluster.submit_command(s3_properties(s3)), "--properties-file"]
        command = [*submit, str(ROOT / "conf/cluster/standalone.properties"), "jobs/nightly.py", *arguments]
        job = run_killing_an_executor(cluster, [*command, "--set", "keep_runs=1"], cwd=package)
    homes = list(folder.glob("worker-*/app-*/*"))  # which a standalone worker never deletes
    stores, shipped = ([path for home in homes for path in home.glob(name)] for name in ("cclp-store-*", "*.npz"))
    shutil.rmtree(folder)
    assert homes and not stores and len(shipped) <= 3  # a killed executor may not have moved its files yet
    return job


def test_the_cluster_by_graphframes_equals_local_mode_by_kernels(night_on_cluster, s3, published, tmp_path):
    out = download(s3, "café out", tmp_path)
    served = read_served(out)
    assert served.equals(read_served(published[TODAY]))
    assert served.manifest["structure"]["route"] == "graphframes"
    assert served.manifest["change"]["previous_run"] == read_served(published[YESTERDAY]).manifest["id"]
    assert {path.name for path in out.glob("*/*")} == {served.manifest["id"]}  # the old run and the stages are gone
    for text in (night_on_cluster.output.encode(), *map(Path.read_bytes, out.glob("runs/*/*.*"))):
        assert SECRET_KEY.encode() not in text and ACCESS_KEY.encode() not in text


def test_show_reads_a_run_on_s3(night_on_cluster, package, s3, published, tmp_path):
    properties = s3_properties(s3) | {"spark.jars": f"{package}/jars/*.jar"}
    (tmp_path / "spark-defaults.conf").write_text("".join(f"{name} {value}\n" for name, value in properties.items()))
    command = [sys.executable, "-m", "cclp_spark", "show", "--run", f"s3a://{BUCKET}/café out", "i7"]
    shown = follow(command, env=os.environ | {"SPARK_CONF_DIR": str(tmp_path)}).expect(0).output
    links = read_served(published[TODAY]).tables["links"]
    assert all(f"Thing {candidate[1:]}" in shown for candidate in links[links.item == "i7"].candidate)


def test_the_installed_package_lacks_no_file(package):
    def files(root):
        found = (root / "cclp_spark").rglob("*.*")
        return {path.relative_to(root) for path in found if "__pycache__" not in path.parts}

    assert files(package / "environment/lib") == files(ROOT)


def test_the_package_finds_its_compiled_kernels_after_a_move(package, tmp_path):
    moved = shutil.copytree(package / "environment", tmp_path / "moved", copy_function=os.link)
    program = (
        "from cclp_spark.ranking import metrics;"
        "from numba.core.dispatcher import Dispatcher;"
        "print(sum(len(k._cache._cache_file._load_index()) for k in vars(metrics).values()"
        " if isinstance(k, Dispatcher) and k.stats.cache_path))"
    )
    assert int(subprocess.check_output([moved / "bin/python", "-Pc", program])) > 0
