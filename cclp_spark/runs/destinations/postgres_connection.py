"""From a JDBC URL to transactions that never wait for ever."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl

import psycopg
from psycopg.conninfo import make_conninfo

from cclp_spark.common.errors import InputError
from cclp_spark.common.redaction import redact
from cclp_spark.runs.destinations.destination import password_in
from cclp_spark.runs.settings import JdbcSettings

Connection = psycopg.Connection[Any]

_JDBC_NAMES = {
    "ApplicationName": "application_name",
    "connectTimeout": "connect_timeout",
    "channelBinding": "channel_binding",
    "gssEncMode": "gssencmode",
}
_DEFAULTS = {
    "application_name": "cclp",
    "client_encoding": "UTF8",
    "connect_timeout": "10",
    # The server's time-outs cannot reach us over a network that has gone.
    "keepalives_idle": "60",
    "tcp_user_timeout": "600000",
}
_TIMEOUTS = {"lock_timeout": "1min", "statement_timeout": "1h", "idle_in_transaction_session_timeout": "10min"}
"""For those that the database, the role and the URL leave unlimited."""
_SSL_MODES = ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")
_ABOUT_SECURITY = re.compile("ssl|gss|channel|require", re.IGNORECASE)
# libpq gives a failure to connect no error code. Any that is not listed here may pass.
_REFUSALS = {
    r"database .* does not exist|no such database": "Create it, or correct publish.jdbc.url.",
    r"does not support SSL|certificate|channel binding": "Check the server's TLS, and the URL's sslrootcert.",
    r"authentication failed|no password|role .* (does not exist|not permitted)|pg_hba|permission denied": (
        "Check publish.jdbc.user and its password, and that the server lets that role in."
    ),
    r"invalid .*value|bad value|startup parameter|unrecognized configuration": "Correct the URL's options.",
}


@dataclass(frozen=True)
class PostgresAddress:
    conninfo: str
    search_path: str | None
    password: str | None = field(repr=False)

    @staticmethod
    def of(settings: JdbcSettings) -> PostgresAddress:
        address, _, query = str(settings.url).removeprefix("jdbc:").partition("?")
        given = parse_qsl(query, keep_blank_values=True)
        stated = {_JDBC_NAMES.get(name, name): value for name, value in given if value or _ABOUT_SECURITY.search(name)}
        options = _DEFAULTS | _with_sslmode(stated) | ({"user": settings.user} if settings.user else {})
        search_path = options.pop("currentSchema", None)
        try:
            conninfo = make_conninfo(address, **options)
        except psycopg.ProgrammingError as error:
            cause = f"publish.jdbc.url cannot be used: {str(error).strip()}."
            raise InputError(cause, "Give its options by libpq's names, such as sslmode.") from None
        return PostgresAddress(conninfo, search_path, password_in(settings.password_env, "jdbc"))

    def connect(self) -> Connection:
        try:
            database = psycopg.connect(self.conninfo, password=self.password, autocommit=True, prepare_threshold=None)
        except psycopg.Error as error:
            text = redact(" ".join(str(error).split()))
            for sign, cure in _REFUSALS.items():
                if re.search(sign, text):
                    raise InputError(f"PostgreSQL cannot be used: {text}", cure) from None
            raise
        database.isolation_level = psycopg.IsolationLevel.READ_COMMITTED
        return database

    @contextmanager
    def transaction(self, database: Connection) -> Iterator[None]:
        """Nothing is kept in the session, which a pooler may change between transactions."""
        with database.transaction():
            for name, limit in _TIMEOUTS.items():
                database.execute("SELECT set_config(%s, %s, true) WHERE current_setting(%s) = '0'", [name, limit, name])
            database.execute("SET LOCAL tcp_keepalives_idle = 60")  # a lost machine must not keep its locks
            if self.search_path:
                database.execute("SELECT set_config('search_path', %s, true)", [self.search_path])
            yield


def _with_sslmode(options: dict[str, str]) -> dict[str, str]:
    """As in the JDBC driver, `ssl` with no value or with true means verify-full, and neither option minds case."""
    others = {name: value for name, value in options.items() if name != "ssl"}
    ssl = options.get("ssl", "false").lower()
    if ssl not in ("", "true", "false"):
        raise InputError(f"publish.jdbc.url has ssl={ssl}, which would not turn TLS on.", "Write ssl=true.")
    if "sslmode" not in options:
        return others if ssl == "false" else others | {"sslmode": "verify-full"}
    if (mode := options["sslmode"].lower()) not in _SSL_MODES:
        raise InputError(f"publish.jdbc.url has sslmode={mode}.", f"Give one of {', '.join(_SSL_MODES)}.")
    return others | {"sslmode": mode}
