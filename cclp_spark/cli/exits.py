"""How a command ends: 0 done, 1 failure, 2 bad input or settings, 3 held back by the quality gate.

With 4 a catalog table lacks the published run, with 5 PostgreSQL or Redis does, and with 6 both.
"""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Callable

from cclp_spark.common.errors import GateError, InputError, LaunchError, PublishError
from cclp_spark.spark import yarn

log = logging.getLogger(__name__)

EXPLAINED = {LaunchError: 1, InputError: 2, GateError: 3}
NO_TABLE, NO_DATABASE, NEITHER = 4, 5, 6
INTERRUPTED, PIPE_CLOSED = 130, 141  # as a shell reports SIGINT and SIGPIPE


def exit_code(command: Callable[[], int]) -> int:
    """Run `command`, and turn whatever it raises into a message and a code."""
    try:
        code = command()
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        log.error("interrupted", extra={"exit_code": INTERRUPTED})
        return INTERRUPTED
    except Exception as error:
        if isinstance(error, BrokenPipeError) and _reader_has_left():
            return PIPE_CLOSED
        log.debug("stack trace", exc_info=True)
        code, message = _explained(error)
        log.error("%s", message, extra={"exit_code": code})
        yarn.report_failure(message, code, retry=not isinstance(error, InputError | GateError))
        return code


def _explained(error: Exception) -> tuple[int, str]:
    if isinstance(error, PublishError):
        codes = {NO_TABLE if name.startswith("tables.") else NO_DATABASE for name in error.destinations}
        return codes.pop() if len(codes) == 1 else NEITHER, str(error)
    known = [code for kind, code in EXPLAINED.items() if isinstance(error, kind)]
    return (known[0], str(error)) if known else (1, _summary(error))


def _summary(error: Exception) -> str:
    """An unforeseen error without the indented stack frames of Java and of workers, which run to hundreds of lines."""
    text = f"{type(error).__name__}: {error}"
    lines = list(dict.fromkeys(line for line in text.splitlines() if line[:1].strip()))
    shown = lines if len(lines) <= 20 else [*lines[:10], "...", *lines[-9:]]
    return "\n".join([*shown, "Add --verbose for the stack trace."])


def _reader_has_left() -> bool:
    """Whether the broken pipe is standard output, as in `cclp show | head`. If so, Python must not flush it again."""
    try:
        print(flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return True
    return False
