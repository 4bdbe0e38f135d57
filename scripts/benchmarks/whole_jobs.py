"""The whole job as a user runs it: `cclp` in a process of its own, with default settings, from start to exit."""

from __future__ import annotations

import shutil
import time
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import duckdb

import cclp_spark
from benchmarks.bench import Bench, require, say, say_ratio
from benchmarks.generator import LONG_TAIL, NETFLIX, Shape
from benchmarks.processes import Measured, measure_python
from cclp_spark.runs import open_run


@dataclass(frozen=True)
class Job:
    measured: Measured
    manifest: dict[str, Any]
    links_digest: int


def netflix(bench: Bench) -> None:
    shape = NETFLIX.scaled(bench.scale, min(bench.scale, 1) ** 0.5)
    job = whole_job(bench, shape, heap="2g", links=False)
    floor = measure_python("-m", "benchmarks.floors", "remove_repeats", bench.generated(shape) / "ratings")
    distinct = job.manifest["inputs"]["rows"] - job.manifest["graph"]["repeats"]
    require(int(floor.output) == distinct, f"Spark finds {floor.output.strip()} distinct ratings, and cclp {distinct}")
    say("Spark reading them and removing repeats", f"{floor.seconds:.1f} s", str(floor))
    say_ratio("the whole job's time over it", job.measured.seconds / floor.seconds, at_most=2.5)
    say_ratio("its peak memory over 12 GB", job.measured.peak_bytes / 12e9, at_most=1)


def long_tail(bench: Bench) -> None:
    small, large = (whole_job(bench, _tail(bench, times)).measured for times in (1, 10))
    say_ratio("time, for ten times the events and items", large.seconds / small.seconds, at_most=12)
    say_ratio("the driver's memory", large.driver_bytes / small.driver_bytes)
    busy = whole_job(bench, _tail(bench, 1).scaled(10)).measured
    say_ratio("the driver's memory, for ten times the events", busy.driver_bytes / small.driver_bytes)


def hubs(bench: Bench) -> None:
    plain, skewed = (whole_job(bench, replace(_tail(bench, 10), hubs=hubs)).measured for hubs in (False, True))
    say_ratio("time with hubs over time without", skewed.seconds / plain.seconds, at_most=1.5)


def two_cores(bench: Bench) -> None:
    one, two = (whole_job(bench, _tail(bench, 1), f"local[{cores}]") for cores in (1, 2))
    require(one.links_digest == two.links_digest, "one core's links are not two cores'")
    speed_up = one.manifest["timings"]["ranking"] / two.manifest["timings"]["ranking"]
    say_ratio("the pair stage's speed, two cores over one", speed_up, at_least=1.7)


def demo(bench: Bench) -> None:
    _compile_kernels(bench)
    started = time.time()
    ours = _median([_demo(bench) for _ in range(bench.repeats)])
    say("cclp demo", f"{ours.seconds:.1f} s", str(ours))
    compiled = [file for file in Path(cclp_spark.__file__).parent.rglob("*.nbc") if file.stat().st_mtime > started]
    say("  kernels that these warm runs compiled", str(len(compiled)))
    cold = _cclp("demo", "--out", bench.new_folder(), environment={"NUMBA_CACHE_DIR": str(bench.new_folder())})
    say("  with no kernel compiled ahead", f"{cold.seconds:.1f} s")
    floors = (("one_plain_job", "Spark's defaults", 3), ("one_tuned_job", "cclp's properties", None))
    for name, properties, target in floors:
        floor = _median([measure_python("-m", "benchmarks.floors", name) for _ in range(bench.repeats)])
        say(f"one mapInArrow job, with {properties}", f"{floor.seconds:.1f} s")
        say_ratio("the demo's time over it", ours.seconds / floor.seconds, at_most=target)


def _tail(bench: Bench, times: int) -> Shape:
    return LONG_TAIL.scaled(bench.scale * times, bench.scale * times)


def whole_job(bench: Bench, shape: Shape, master: str = "", heap: str = "", links: bool = True) -> Job:
    job = _run_once(bench, shape, master, heap, links)
    sizes = f"{job.manifest['inputs']['rows']:,} events, {shape.items:,} items"
    say(
        ", ".join(filter(None, [sizes, "hubs" * shape.hubs, master, heap and f"heap {heap}"])),
        f"{job.measured.seconds:.1f} s",
        str(job.measured),
    )
    print("    " + ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in job.manifest["timings"].items()))
    counts = {name: job.manifest["graph"].get(name, 0) for name in ("links", "near_links")}
    counts["programs"] = job.manifest["local_learning"]["programs"]
    print("    " + ", ".join(f"{count:,} {name}" for name, count in counts.items()), flush=True)
    return job


@cache
def _run_once(bench: Bench, shape: Shape, master: str, heap: str, links: bool) -> Job:
    _compile_kernels(bench)
    data, out = bench.generated(shape), bench.new_folder()
    flags = ["--ratings", data / "ratings", "--items", data / "items", "--out", out]
    flags += ["--set", "lists.links.enabled=false"] * (not links)
    properties = {name: value for name, value in (("spark.master", master), ("spark.driver.memory", heap)) if value}
    measured = _cclp("run", *flags, environment=bench.spark_environment(properties))
    run = open_run(str(out))
    table = duckdb.read_parquet(f"{run.folder.shown}/{'links' if links else 'related'}/*.parquet")
    ((lists, digest),) = table.aggregate("count(DISTINCT item), sum(hash(item, candidate, rank, score))").fetchall()
    require(lists == shape.items, f"{lists:,} of {shape.items:,} items have a list")
    shutil.rmtree(out)
    return Job(measured, run.manifest.to_json(), digest)


@cache
def _compile_kernels(bench: Bench) -> None:
    _demo(bench, "--set", "structure.route=kernel")


def _demo(bench: Bench, *flags: str) -> Measured:
    return _cclp("demo", "--out", bench.new_folder(), *flags)


def _cclp(*words: object, environment: dict[str, str] | None = None) -> Measured:
    return measure_python("-m", "cclp_spark", *words, "--log-format", "json", environment=environment)


def _median(runs: list[Measured]) -> Measured:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]
