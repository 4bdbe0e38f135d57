"""`cclp`, which meets a fault at a chosen point. Python's audit hooks find the point, so the product needs no hooks.

doomed_driver.py POINT run ...
"""

from __future__ import annotations

import errno
import logging
import os
import re
import signal
import sys
import threading
from types import FrameType
from typing import Any

from cclp_spark.cli import main
from cclp_spark.spark.storage import Location

STAGE_DELAY = 0.3

# The operation that is about to happen, and its path.
PUBLISHING = {
    "manifest written, not yet in place": ("os.rename", r"/\.manifest\.json\.\w+$"),
    "run finished, latest.json not begun": ("open", r"/\.latest\.json\.\w+$"),
    "latest.json written, not yet in place": ("os.rename", r"/\.latest\.json\.\w+$"),
    "published, stages not yet deleted": ("shutil.rmtree", r"/stages/\w+$"),
    "old run half deleted": ("os.remove", r"/runs/.*/related/part-"),
}
REFUSED_POINTER = "latest.json refused"
DELTA_WRITE = "Delta's files begun, not yet committed"

# Audit hooks see nothing of the JVM or of a database. The function about to be called, and its arguments.
ON_PLATFORMS = {
    "manifest written, not yet in place, on HDFS": ("_rename_over", r"/manifest\.json"),
    "latest.json not yet in place, on HDFS": ("_rename_over", r"/latest\.json"),
    DELTA_WRITE: ("deliver", r"^\[CatalogDestination.*list_name='links'"),
    "between Delta and Iceberg": ("deliver", r"^\[CatalogDestination.*list_name='related'"),
    "one list of two loaded into PostgreSQL": ("_replace_rows", r"'related'"),
}


def die() -> None:
    os.killpg(os.getpgrp(), signal.SIGKILL)  # the JVM too, as when the machine is lost


class KillInStage(logging.Filter):
    """Kills `STAGE_DELAY` seconds into a stage, or as it ends if that is sooner."""

    def __init__(self, stage: str) -> None:
        super().__init__()
        self.stage = stage

    def filter(self, record: logging.LogRecord) -> bool:
        if getattr(record, "stage", None) == self.stage:
            if getattr(record, "event", None) != "started":
                die()
            threading.Timer(STAGE_DELAY, die).start()
        return True


def before(operation: str, path: str, fault: Any) -> None:
    sys.addaudithook(lambda event, values: event == operation and re.search(path, str(values[0])) and fault())


def before_call(function: str, arguments: str, fault: Any) -> None:
    def watch(frame: FrameType, event: str, _: Any) -> None:
        if frame.f_code.co_name == function and "cclp_spark" in frame.f_code.co_filename:
            shown = [getattr(value, "uri", value) for value in frame.f_locals.values()]
            if re.search(arguments, repr(shown)):
                fault()

    sys.settrace(watch)


def die_at_new_file(folder: str) -> None:
    """Watch from another thread, while the JVM writes."""
    known = set(Location.of(folder).children())

    def watch() -> None:
        while set(Location.of(folder).children()) <= known:
            pass
        die()

    threading.Thread(target=watch, daemon=True).start()


def refuse() -> None:
    raise OSError(errno.EIO, os.strerror(errno.EIO))


if __name__ == "__main__":
    point, *words = sys.argv[1:]
    if point == REFUSED_POINTER:
        before(*PUBLISHING["latest.json written, not yet in place"], refuse)
    elif point == DELTA_WRITE:
        (table,) = re.findall(r"delta\.`(.*?)`", " ".join(words))
        before_call(*ON_PLATFORMS[point], lambda: die_at_new_file(table))
    elif point in ON_PLATFORMS:
        before_call(*ON_PLATFORMS[point], die)
    elif point in PUBLISHING:
        before(*PUBLISHING[point], die)
    else:
        logging.getLogger("cclp_spark.spark.stages").addFilter(KillInStage(point))
        before("os.rename", rf"/stages/\w+/\.{point}\.json\.\w+$", die)  # its receipt
    sys.exit(main(words))
