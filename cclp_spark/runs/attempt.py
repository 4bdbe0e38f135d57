"""The life of one attempt at a run, from finding earlier work to publishing. It knows nothing of the method."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from cclp_spark.common.errors import InputError
from cclp_spark.common.redaction import redact_json
from cclp_spark.common.version import VERSION
from cclp_spark.runs import gate, publishing, retention
from cclp_spark.runs.destinations import delivery
from cclp_spark.runs.destinations.destination import Destination
from cclp_spark.runs.manifest import Manifest, Status
from cclp_spark.runs.output_folder import OutputFolder, utc_now
from cclp_spark.runs.resume import digest
from cclp_spark.runs.settings import RunSettings
from cclp_spark.runs.stored import FORMAT_VERSION, MANIFEST, StoredRun
from cclp_spark.spark.storage import Location

log = logging.getLogger(__name__)


class Attempt:
    """One try at the run that `key` names. Others may have died before it, or be at work beside it."""

    def __init__(self, out: OutputFolder, key: str, settings: RunSettings, as_of: str | None) -> None:
        self.out = out
        self.key = key
        self.settings = settings
        self.as_of = as_of
        self.started = utc_now()
        self.folder = out.new_run_folder()
        self.stage_folder = out.stage_folder(key)
        self._marker = self.stage_folder / f"{self.folder.name}.attempt"
        self._finished_before = {run.id for run in out.finished()}
        self._run: StoredRun | None = None

    def claim(self) -> Location:
        """Write a first file, which finds a store that cannot be written to before any work is done."""
        self._marker.write_bytes(self.started.encode())
        return self._marker

    def is_finished(self) -> bool:
        """Whether this run is there, by this attempt or another."""
        if self._run is None and (run := self.out.find(self.key)):
            fields = {"event": "repeated", "run": run.id}
            log.info("The run in %s has the same input and settings, and is finished", run.folder.shown, extra=fields)
            self._finished_before.discard(run.id)
            self._run = publishing.offer_again(self.out, run, self.settings.gate)
        return self._run is not None

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Around the work that fills `folder`. If it fails, what it wrote is deleted.

        An attempt with the same key deletes the shared stages, but only after writing its manifest. So if there is no
        such manifest once all our reading is over, nothing vanished under us; if there is, that run will do.
        """
        try:
            yield
        except Exception as error:
            self._discard(keep_rejected=isinstance(error, InputError))  # its message may point at those rows
            with suppress(OSError):
                if self.is_finished():
                    return
            raise

    def describe(self, sections: dict[str, Any], steadied_by: str | None = None) -> Manifest:
        """The manifest, with `sections`, the change since the published run and the gate's verdict.

        A run whose lists were kept close to another's has that one as an input, and so in its key.
        """
        head = {"format_version": FORMAT_VERSION, "id": self.folder.name, "key": self.key, "version": VERSION}
        if steadied_by:
            head |= {"key": digest([self.key, steadied_by]), "input_key": self.key, "steadied_by": steadied_by}
        manifest = Manifest.model_validate(
            head | {"as_of": self.as_of, "started": self.started} | redact_json(sections)
        )
        published = self.out.published()
        change = gate.change(published.manifest, manifest) if published else None
        publication = publishing.judge(self.out, manifest, self.settings.gate)
        return manifest.model_copy(update={"change": change, "publication": publication})

    def finish(self, manifest: Manifest) -> None:
        if self.is_finished():
            self._discard(keep_rejected=False)
            return
        manifest = manifest.model_copy(update={"finished": utc_now(), "files": self.folder.files()})
        self._run = StoredRun(self.folder, manifest).saved()
        log.debug("Finished run %s", self.folder.name, extra={"event": "finished", "run": self.folder.name})

    def publish(self, keep_stages: bool = False, destinations: Sequence[Destination] = ()) -> StoredRun:
        """Act on the finished run's verdict, and tidy up."""
        assert self._run is not None
        try:
            publishing.publish(self.out, self._run)
            if destinations and publishing.status(self._run) is Status.ACCEPTED:
                delivery.remember(self.out, self.settings.publish)
                delivery.deliver(
                    self.out, destinations, "Mend that and repeat the command, which computes nothing again."
                )
                self._run = StoredRun.read(self._run.folder)
        finally:
            self._tidy(keep_stages)
        return self._run

    def _discard(self, keep_rejected: bool) -> None:
        with suppress(Exception):  # the store or the JVM may be what failed; a later run sweeps up
            if (self.folder / MANIFEST).exists():  # a write that was reported as failed went through
                return
            retention.discard_attempt(self.folder, keep_rejected)
            self._marker.delete()
            self.stage_folder.delete_if_empty()

    def _tidy(self, keep_stages: bool) -> None:
        try:
            if not keep_stages:
                self.stage_folder.delete()
            retention.tidy(self.out, self.settings.keep_runs, self._finished_before)
        except OSError as error:
            log.warning("Old files could not be deleted, and are left for the next run: %s", error)
