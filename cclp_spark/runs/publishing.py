"""Which run readers see.

A manifest's `publication` holds the run's status. `latest.json` names the accepted run that comes last by the day of
its data and then by sequence, so writers that race agree on the result without a lock.
"""

from __future__ import annotations

import logging

from cclp_spark.common.errors import GateError, InputError
from cclp_spark.runs import gate
from cclp_spark.runs.erasure import without_erased
from cclp_spark.runs.manifest import Manifest, Publication, Status
from cclp_spark.runs.output_folder import OutputFolder, utc_now
from cclp_spark.runs.settings import GateSettings
from cclp_spark.runs.stored import FORMAT_VERSION, LATEST, StoredRun

log = logging.getLogger(__name__)


def status(run: StoredRun) -> Status:
    return run.manifest.publication.status


def judge(out: OutputFolder, manifest: Manifest, limits: GateSettings) -> Publication:
    """The `publication` section of a run that is about to be offered to readers."""
    published = out.published()
    published_day = published.order[0] if published else ""
    day = manifest.as_of or max(manifest.started[:10], published_day)  # with no date, the data is all there is
    backfill = day < published_day
    falls = gate.falls(published.manifest, manifest, limits) if published and not backfill else []
    verdict = Status.BACKFILL if backfill else Status.HELD if falls and limits.enabled else Status.ACCEPTED
    sequence = 1 + max((run.order[1] for run in out.finished()), default=0)
    return Publication(status=verdict, falls=falls, day=day, sequence=sequence)


def publish(out: OutputFolder, run: StoredRun) -> None:
    """Act on the verdict in a finished run's manifest."""
    falls = run.manifest.publication.falls
    if status(run) is not Status.ACCEPTED and out.pointed_id() != out.published_id():
        _point_at_last_accepted(out)  # the pointer was lost
    if status(run) is Status.HELD:
        cause = f"The quality gate held back run {run.id}; readers keep the run that they had."
        cure = "Mend the input and run again, or publish this run by repeating the command with --force."
        raise GateError("\n".join([cause, *falls, cure]))
    if status(run) is not Status.ACCEPTED:
        reason = "was rolled back" if status(run) is Status.WITHDRAWN else "is of an older date than the published run"
        command = f"cclp rollback {out.root.shown} --to {run.id}"
        log.warning("Run %s %s, so it is kept but not published. To publish it: %s", run.id, reason, command)
        return
    for fall in falls:
        log.warning("The gate is off. %s", fall)
    _point_at_last_accepted(out)


def offer_again(out: OutputFolder, run: StoredRun, limits: GateSettings) -> StoredRun:
    """Judge a run that was finished earlier: the limits or the published run may have changed since."""
    if status(run) is Status.WITHDRAWN or run.id == out.published_id():
        return run
    publication = judge(out, run.manifest, limits)
    if status(run) is Status.ACCEPTED and publication.status != Status.ACCEPTED:
        # On disk it stays a run to roll back to.
        return _with(run, publication)
    return _with(run, publication).saved()


def roll_back(out: OutputFolder, to: str | None = None) -> StoredRun:
    """Publish the run `to`, or the last whole one before the published run, and withdraw those that come after it."""
    runs = out.finished()
    target = _named(runs, to) if to else _previous(runs, out.published_id())
    target.check_whole()
    target = without_erased(target, runs)
    for run in runs:
        if status(run) is Status.ACCEPTED and run.order > target.order:
            _set_status(run, Status.WITHDRAWN)
    target = _set_status(target, Status.ACCEPTED)
    _point_at_last_accepted(out)
    return target


def _point_at_last_accepted(out: OutputFolder) -> None:
    # Look again after each write: it may have replaced that of a later run which finished meanwhile.
    while (last := _last_accepted(out.finished())) and last.id != out.pointed_id():
        pointer = {"run": f"runs/{last.id}", "as_of": last.manifest.as_of, "published": utc_now()}
        (out.root / LATEST).write_json({"format_version": FORMAT_VERSION, **pointer})
        log.info("Published %s", last.folder.shown, extra={"event": "published", "run": last.id})


def _last_accepted(runs: list[StoredRun]) -> StoredRun | None:
    accepted = sorted((run for run in runs if status(run) is Status.ACCEPTED), key=lambda run: run.order, reverse=True)
    return next((run for run in accepted if not run.damaged_files()), None)


def _previous(runs: list[StoredRun], published_id: str | None) -> StoredRun:
    published = next((run for run in runs if run.id == published_id), None)
    previous = _last_accepted([run for run in runs if published is None or run.order < published.order])
    if previous is None:
        raise InputError("There is no earlier run to go back to.", "See `cclp runs DIR`, and name one with --to.")
    return previous


def _named(runs: list[StoredRun], name: str) -> StoredRun:
    for run in runs:
        if run.id == name.rstrip("/").rpartition("/")[2]:
            return run
    raise InputError(f"There is no finished run called {name}.", "`cclp runs DIR` lists them.")


def _with(run: StoredRun, publication: Publication) -> StoredRun:
    return StoredRun(run.folder, run.manifest.model_copy(update={"publication": publication}))


def _set_status(run: StoredRun, status: Status) -> StoredRun:
    return _with(run, run.manifest.publication.model_copy(update={"status": status})).saved()
