"""A Spark Connect server, PostgreSQL, PgBouncer and Redis, each on loopback for the length of a block."""

from __future__ import annotations

import os
import secrets
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import psycopg
import redis

from cclp_spark.spark.properties import SHORT_RUN_FLAGS
from scripts.drill.processes import LOOPBACK, free_port, is_listening, started, wait_for
from scripts.platforms import installs


def lakehouse_properties(version: str, warehouse: Path, iceberg: bool = True) -> dict[str, str]:
    """Delta in Spark's own catalog, and Iceberg in the catalog `ice`."""
    jars = installs.jars(installs.DELTA[version]) + (installs.jars(installs.ICEBERG[version]) if iceberg else [])
    properties = {
        "spark.jars": ",".join(map(str, jars)),
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.sql.warehouse.dir": str(warehouse / "delta"),
        "spark.databricks.delta.snapshotPartitions": "1",
    }
    catalog = {
        "spark.sql.catalog.ice": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.ice.type": "hadoop",
        "spark.sql.catalog.ice.warehouse": str(warehouse / "iceberg"),
        "spark.sql.catalog.ice.cache-enabled": "false",  # other processes commit too
    }
    return properties | (catalog if iceberg else {})


def write_conf(folder: Path, properties: Mapping[str, str]) -> dict[str, str]:
    """The environment of a Spark that has these properties in its spark-defaults.conf."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = {"spark.jars.ivySettings": str(installs.IVY_SETTINGS), **properties}
    (folder / "spark-defaults.conf").write_text("".join(f"{name} {value}\n" for name, value in lines.items()))
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("SPARK_", "PYSPARK_"))}
    return inherited | {"SPARK_CONF_DIR": str(folder), "SPARK_LOCAL_IP": LOOPBACK}


def spark_home(python: Path) -> Path:
    return next(python.parents[1].glob("lib/python*/site-packages/pyspark"))


@contextmanager
def connect_server(python: Path, folder: Path, properties: Mapping[str, str]) -> Iterator[str]:
    """Yields its address. Its workers run `python`."""
    port = free_port()
    small = {
        "spark.master": "local[2]",
        "spark.connect.grpc.binding.address": LOOPBACK,
        "spark.connect.grpc.binding.port": str(port),
        "spark.driver.host": LOOPBACK,
        "spark.driver.memory": "2g",
        "spark.driver.extraJavaOptions": SHORT_RUN_FLAGS,
        "spark.local.dir": str(folder / "local"),
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": "3",
    }
    home = spark_home(python)
    variables = write_conf(folder, small | dict(properties)) | {"SPARK_HOME": str(home), "PYSPARK_PYTHON": str(python)}
    variables["SPARK_SCALA_VERSION"] = "2.13"  # for the executors of a local-cluster
    server = "org.apache.spark.sql.connect.service.SparkConnectServer"
    command = [str(home / "bin" / "spark-submit"), "--class", server, "spark-internal"]
    with (folder / "server.log").open("w") as log, started(command, env=variables, cwd=folder, stdout=log, stderr=log):
        wait_for(lambda: is_listening(port))
        yield f"sc://{LOOPBACK}:{port}"


@dataclass(frozen=True)
class Database:
    port: int
    password: str

    @property
    def url(self) -> str:
        return f"jdbc:postgresql://{LOOPBACK}:{self.port}/postgres"

    def connect(self) -> psycopg.Connection[Any]:
        return psycopg.connect(self.url.removeprefix("jdbc:"), user="recs", password=self.password, autocommit=True)

    def rows_at_once(self, tables: Sequence[str]) -> dict[str, pd.DataFrame]:
        """As of one moment."""
        with self.connect() as connection:
            connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
            cursors = {table: connection.execute(f"SELECT * FROM {table}") for table in tables}
            return {
                table: pd.DataFrame(cursor.fetchall(), columns=[column.name for column in cursor.description or []])
                for table, cursor in cursors.items()
            }

    def settings(self, lists: Sequence[str]) -> dict[str, str]:
        """For a job that has the password in $RECS_PASSWORD."""
        keys = {"url": self.url, "user": "recs", "password_env": "RECS_PASSWORD"}
        keys |= {f"tables.{name}": name for name in lists}
        return {f"publish.jdbc.{key}": value for key, value in keys.items()}


def certificate(folder: Path) -> tuple[Path, Path]:
    """A certificate for loopback that is its own authority, and its key."""
    files = folder / "server.crt", folder / "server.key"
    request = [
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:prime256v1",
        "-nodes",
        "-subj",
        "/CN=cclp",
    ]
    request += ["-addext", f"subjectAltName=IP:{LOOPBACK}", "-out", str(files[0]), "-keyout", str(files[1])]
    subprocess.run([installs.program("openssl"), *request], check=True, capture_output=True)
    return files


@contextmanager
def _unprivileged_folder(files: Mapping[str, str]) -> Iterator[dict[str, Any]]:
    """The options of a process that refuses to run as root, in a folder of its own with these files."""
    account: dict[str, Any] = {"user": "nobody"} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory(prefix="cclp-postgres-") as scratch:
        for name, text in files.items():
            Path(scratch, name).touch(0o600)
            Path(scratch, name).write_text(text)
        for path in (scratch, *Path(scratch).iterdir()) if account else ():
            shutil.chown(path, **account)
        yield account | {"cwd": scratch, "stdout": subprocess.DEVNULL}


@contextmanager
def postgres(tls: tuple[Path, Path] | None = None) -> Iterator[Database]:
    """`tls` is a `certificate`."""
    programs, database = installs.postgres(), Database(free_port(), secrets.token_hex(8))
    with _unprivileged_folder({"password": database.password} | {f.name: f.read_text() for f in tls or ()}) as options:
        initdb = [programs / "initdb", "-D", "data", "-U", "recs", "--pwfile", "password", "-A", "scram-sha-256"]
        subprocess.run([*initdb, "--no-sync", "--encoding", "UTF8", "--locale", "C"], check=True, **options)
        server = [str(programs / "postgres"), "-D", "data", "-h", LOOPBACK, "-p", str(database.port), "-k", "", "-F"]
        server += ["--wal_level=logical"]
        server += ["--ssl=on", "--ssl_cert_file=../server.crt", "--ssl_key_file=../server.key"] if tls else []
        with started(server, stderr=subprocess.DEVNULL, **options) as process:
            ready = [programs / "pg_isready", "-q", "-h", LOOPBACK, "-p", str(database.port)]
            wait_for(lambda: subprocess.run(ready, check=False).returncode == 0)
            try:
                yield database
            finally:
                process.send_signal(signal.SIGINT)  # its backends are not in its process group
                process.wait(30)


@contextmanager
def pgbouncer(database: Database) -> Iterator[Database]:
    """The same database, with one connection that its clients share between transactions."""
    pooled = Database(free_port(), database.password)
    settings = f"""[databases]
postgres = host={LOOPBACK} port={database.port}
[pgbouncer]
listen_addr = {LOOPBACK}
listen_port = {pooled.port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
pool_mode = transaction
default_pool_size = 1
ignore_startup_parameters = options
"""
    with (
        _unprivileged_folder({"pgbouncer.ini": settings, "users": f'"recs" "{database.password}"\n'}) as options,
        started([installs.program("pgbouncer"), "pgbouncer.ini"], stderr=subprocess.DEVNULL, **options),
    ):
        wait_for(lambda: is_listening(pooled.port))
        yield pooled


@dataclass(frozen=True)
class RedisServer:
    url: str
    password: str

    def connect(self) -> Any:
        return redis.Redis.from_url(self.url, password=self.password, decode_responses=True)

    def settings(self, lists: Sequence[str]) -> dict[str, str]:
        """For a job that has the password in $REDIS_PASSWORD."""
        keys = {"url": self.url, "password_env": "REDIS_PASSWORD"} | {f"prefixes.{n}": f"recs:{n}" for n in lists}
        return {f"publish.redis.{key}": value for key, value in keys.items()}


@contextmanager
def redis_server(*options: str, tls: tuple[Path, Path] | None = None) -> Iterator[RedisServer]:
    """`tls` is a `certificate`."""
    port, password = free_port(), secrets.token_hex(8)
    url, listening = f"redis://{LOOPBACK}:{port}/0", ["--port", str(port)]
    if tls:
        url = f"rediss://{LOOPBACK}:{port}/0?ssl_ca_certs={tls[0]}"
        listening = ["--port", "0", "--tls-port", str(port), "--tls-auth-clients", "no"]
        listening += ["--tls-cert-file", str(tls[0]), "--tls-key-file", str(tls[1])]
    command = [installs.program("redis-server"), "--bind", LOOPBACK, *listening, "--requirepass", password]
    with (
        tempfile.TemporaryDirectory(prefix="cclp-redis-") as scratch,
        started([*command, "--save", "", *options], cwd=scratch, stdout=subprocess.DEVNULL),
    ):
        wait_for(lambda: is_listening(port))
        yield RedisServer(url, password)
