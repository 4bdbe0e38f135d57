"""A night with the real bookkeeping and no method: its tables are a few bytes."""

from cclp_spark.runs.attempt import Attempt
from cclp_spark.runs.manifest import Manifest
from cclp_spark.runs.output_folder import OutputFolder
from cclp_spark.runs.resume import digest
from cclp_spark.runs.settings import RunSettings


def sections(rows=1000, links=500, items=100, linked_items=80, quality=0.4, margin=0.01, last_day_rows=None):
    interval = [quality - margin, quality + margin]
    return {
        "inputs": {"rows": rows, "last_day_rows": last_day_rows},
        "catalogue": {"items": items},
        "graph": {"links": links, "linked_items": linked_items},
        "validation": {"model": quality, "interval": interval, "ranked_by": "model", "signals": {"cosine": 0.1}},
    }


def manifest(*, changes=None, **measures):
    head = {"format_version": 1, "id": "a", "key": "k", "as_of": None, "started": ""}
    return Manifest(**head | sections(**measures) | (changes or {}))


def night(
    out, data, as_of=None, settings=None, meanwhile=lambda: None, stages_in_use=False, destinations=(), **measures
):
    """Run on the input called `data`. `meanwhile` happens when the tables are written and the manifest is not."""
    attempt = Attempt(OutputFolder.of(str(out)), digest([data, as_of]), RunSettings(**settings or {}), as_of)

    if not attempt.is_finished():
        with attempt.writing():
            attempt.claim()
            (attempt.folder / "links" / "part-0.parquet").write_bytes(data.encode())
            (attempt.folder / "state" / "items" / "part-0.parquet").write_bytes(b"items")
            described = attempt.describe(sections(**measures))
            meanwhile()
            attempt.finish(described)
    return attempt.publish(stages_in_use, destinations)


def served(out):
    """What a reader gets who follows latest.json."""
    root = OutputFolder.of(str(out)).root
    return (root / (root / "latest.json").read_json()["run"] / "links" / "part-0.parquet").read_bytes().decode()


def no_work():
    raise AssertionError("the run was made again")
