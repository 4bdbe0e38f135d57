"""What surrounds the night: resuming its stages, reusing a model, and writing and publishing the run."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Literal

from pyspark.sql import DataFrame, SparkSession

from cclp_spark.common.errors import InputError
from cclp_spark.inputs import reading
from cclp_spark.inputs.lakehouse import at_last_snapshots
from cclp_spark.lists.pages import stickiness_of
from cclp_spark.lists.scoring import score_pairs
from cclp_spark.lists.spec import goals_of
from cclp_spark.nightly import Job, Results, nightly
from cclp_spark.ranking.model import MODEL, models_to_json
from cclp_spark.ranking.trees import lightgbm
from cclp_spark.refilter import refiltered, settings_for
from cclp_spark.report.nightly import nightly_report
from cclp_spark.runs import erasure, outputs
from cclp_spark.runs.attempt import Attempt
from cclp_spark.runs.destinations import delivery
from cclp_spark.runs.manifest import Manifest
from cclp_spark.runs.output_folder import OutputFolder, open_run
from cclp_spark.runs.replay import replay
from cclp_spark.runs.resume import ResumableStages, Stopped, digest, reusable_run, run_key
from cclp_spark.runs.stored import StoredRun
from cclp_spark.settings import Settings
from cclp_spark.spark import session, shipping
from cclp_spark.spark.stages import Stages
from cclp_spark.spark.storage import Location
from cclp_spark.store.tables import StoreTable
from cclp_spark.store.vectors import model_files

log = logging.getLogger(__name__)

Until = Literal["graph", "training"]
Frames = Mapping[str, DataFrame]

_STAGES_AFTER = {"graph": ("training", "ranking"), "training": ("ranking",), None: ()}
_SHAPE_NO_OUTPUT = {"out", "keep_runs", "gate", "publish", "evaluation"}
_SHAPE_THE_MODEL = {"effort", "graph", "coclustering", "signals", "local_learning", "candidates", "ranking"}


def run(spark: SparkSession, settings: Settings, frames: Frames | None = None, session_ends: bool = False) -> StoredRun:
    """Make and publish a run, reusing whatever an earlier call with the same input and settings has finished.

    Unless the `session_ends` with this run, stages that Spark would still fetch for a new executor are left in place.
    """
    settings = at_last_snapshots(spark, settings, frames or ())
    attempt = _attempt(
        spark, settings, None if frames else reading.input_fingerprint(spark, settings, settings.pair_files)
    )
    delivery.require_lists(settings.publish, settings.list_names)
    destinations = delivery.destinations_of(settings.publish, lambda: spark)
    if not attempt.is_finished():
        with attempt.writing(), shipping.one_night(spark):
            job = _job(spark, settings, attempt, frames or {})
            attempt.finish(_write_run(nightly(job), job, attempt))
    return attempt.publish(not session_ends and shipping.is_shipped(spark, attempt.stage_folder), destinations)


def refilter(spark: SparkSession, settings: Settings, session_ends: bool = False, amends: bool = False) -> StoredRun:
    """Publish the published run's lists again, under the settings' rules and catalogue."""
    session.make_ready(spark)
    out = OutputFolder.of(settings.out)
    settings = settings_for(source := out.published(), settings, delivery.remembered(out), amends)
    assert source is not None
    settings = at_last_snapshots(spark, settings, ("ratings", "edges"))
    delivery.require_lists(settings.publish, settings.list_names)
    destinations = delivery.destinations_of(settings.publish, lambda: spark)
    attempt = Attempt(out, run_key(None, {}), settings, source.manifest.as_of)
    with attempt.writing(), shipping.one_night(spark):
        job = _job(spark, settings.model_copy(update={"reuse_model": False}), attempt, {})
        manifest = _write_run(refiltered(job, source), job, attempt)
        if out.published_id() != source.id:
            raise OSError(f"Another run was published while {source.id} was refiltered. Repeat the command")
        attempt.finish(manifest)
    return attempt.publish(not session_ends and shipping.is_shipped(spark, attempt.stage_folder), destinations)


def prepare(spark: SparkSession, settings: Settings, until: Until) -> None:
    """Make the first stages of a run, for a later job to find."""
    settings = at_last_snapshots(spark, settings)
    if (fingerprint := reading.input_fingerprint(spark, settings, settings.pair_files)) is None:
        raise InputError(
            "A later job could not tell whether this input had changed, so it could not use these stages.",
            "Run the whole job at once, or read the input from files or from a Delta or Iceberg table.",
        )
    attempt = _attempt(spark, settings, fingerprint)
    if attempt.out.find(attempt.key) is None:
        with suppress(Stopped), shipping.one_night(spark):
            nightly(_job(spark, settings, attempt, {}, until))
        log.info("The stages are kept in %s for the next job", attempt.stage_folder.shown)


def score(spark: SparkSession, run: str, pairs: str, to: str) -> None:
    """Score the pairs in a table with a stored run, and write item, candidate, score and probability as Parquet."""
    stored, target = open_run(run), Location.of(to)
    if f"{Location.of(pairs)}/".startswith(f"{target}/"):
        raise InputError(f"The scores would replace the pairs in {target.shown}.", "Name a new folder with --to.")
    session.make_ready(spark)
    outputs.check_replaceable(spark, target, ["item", "candidate", "score", "probability"])
    with Stages(spark, target).step("scores"):
        scores = score_pairs(stored.store, stored.models, reading.read_pairs(spark, pairs), stored.variants(spark))
        scores.write.mode("overwrite").parquet(str(target))
    log.info("Wrote the scores to %s", target.shown)


def _attempt(spark: SparkSession, settings: Settings, fingerprint: str | None) -> Attempt:
    session.make_ready(spark)
    if settings.ranking.ranker == "trees":
        lightgbm()  # a missing library is told now, not after the graph is built
    if settings.text.model:
        model_files(settings.text.model)
    key = run_key(fingerprint, settings.model_dump(mode="json", exclude=_SHAPE_NO_OUTPUT))
    as_of = settings.window.as_of
    return Attempt(OutputFolder.of(settings.out), key, settings, as_of.isoformat() if as_of else None)


def _job(spark: SparkSession, settings: Settings, attempt: Attempt, frames: Frames, until: Until | None = None) -> Job:
    shipping.check_shared(spark, attempt.claim())
    rejected_to = attempt.stage_folder / "rejected" / attempt.folder.name if until else attempt.folder / "rejected"
    stages = ResumableStages(spark, attempt.stage_folder, _STAGES_AFTER[until])
    published = attempt.out.published()
    reusable = reusable_run(published, _model_key(settings), attempt.as_of) if settings.reuse_model else None
    return Job(
        settings,
        stages,
        rejected_to,
        frames,
        published if published and not published.damaged_files() else None,
        reusable,
    )


def _write_run(results: Results, job: Job, attempt: Attempt) -> Manifest:
    stages, settings, folder, spark, comparable = (
        job.stages,
        job.settings,
        attempt.folder,
        job.stages.spark,
        job.published,
    )
    erased = reading.read_users(spark, settings.ratings.erased) if settings.ratings.erased else None
    with stages.step("outputs") as counts:
        outputs.write_tables(spark, folder, results.store, results.long_lists, results.tables, results.variants)
        if erased is not None:
            erasure.record(erased, folder)
        (folder / MODEL).write_json(models_to_json(results.models))
        checked = outputs.check_tables(spark, folder, results.lists, stages.statistics, comparable)
        counts |= checked.pop("outputs")
        stages.statistics |= checked
    if comparable and StoreTable.HISTORIES in results.store.tables:
        with stages.step("replay"):
            stages.statistics |= replay(stages, results.store, results.lists, folder, comparable)
    origin = stages.statistics.get("model", {"reused": False, "trained_in": folder.name})
    sections: dict[str, Any] = {
        "spark": session.describe(spark),
        "settings": settings.model_dump(mode="json", exclude={"evaluation"}),
        **stages.statistics,
        "model": {"key": _model_key(settings)} | origin,
        "outputs": counts,
        "timings": stages.seconds,
        "reused_stages": stages.reused,
    }
    is_steady = any(stickiness_of(spec) and spec.name in job.steady.tables for spec in results.lists)
    manifest = attempt.describe(sections, comparable.id if comparable and is_steady else None)
    with stages.step("report"):
        page = nightly_report(spark, results.store, results.lists, results.models, manifest, folder, comparable)
        (folder / "report.html").write_bytes(page.encode())
    stages.check_unchanged()
    return manifest.model_copy(update={"timings": stages.seconds})


def _model_key(settings: Settings) -> str:
    goals = {name: goal.key for name, goal in goals_of(settings).items()}
    return digest(
        [settings.model_dump(mode="json", include=_SHAPE_THE_MODEL), goals, *filter(None, [settings.text.model])]
    )
