"""Settings for where a run goes and when it is published."""

import re
from itertools import permutations
from typing import Self

from pydantic import Field, field_validator, model_validator

from cclp_spark.common.redaction import PASSWORD_IN_URI
from cclp_spark.common.section import Section

NAME_PART = r"(?:\w+|`(?:[^`]|``)+`)"


class GateSettings(Section):
    """How far each measure may fall against the published run, as a share of that run's value."""

    enabled: bool = True
    """Hold back a run whose measures fell too far. When off, the falls are still logged and recorded."""
    rows: float = Field(default=0.3, ge=0, le=1)
    """Largest fall in usable input rows."""
    last_day_rows: float = Field(default=0.4, ge=0, le=1)
    """Largest fall in the rows of the window's last day, when there is an as-of date. 1 allows any."""
    links: float = Field(default=0.3, ge=0, le=1)
    """Largest fall in the graph's links."""
    coverage: float = Field(default=0.3, ge=0, le=1)
    """Largest fall in the items, in those with a link, and for each list in those that have it or that it may hold."""
    quality: float = Field(default=0.3, ge=0, le=1)
    """Largest fall in a list's quality on the same steps; or, for an edge list, in validation beyond its intervals."""


def _distinct(tables: dict[str, str], form: str, example: str) -> dict[str, str]:
    for table in tables.values():
        if not re.fullmatch(form, table):
            raise ValueError(f"{table!r} is no table's name; give one such as {example}")
    if len(set(tables.values())) < len(tables):
        raise ValueError("two lists have the same table; give each its own")
    return tables


def _refuse_password(url: str | None, setting: str) -> None:
    if url and (PASSWORD_IN_URI.search(url) or re.search(r"(?i)[?&;]\w*(password|pwd)=", url)):
        raise ValueError(f"it holds a password; put that in a variable, and name it in publish.{setting}.password_env")


class JdbcSettings(Section):
    """A PostgreSQL database that serves the lists."""

    url: str | None = None
    """Such as `jdbc:postgresql://db/shop?sslmode=require`, with no password."""
    user: str | None = None
    """The role that owns the tables."""
    password_env: str | None = None
    """The environment variable that holds the password. If unset, libpq looks in `~/.pgpass`."""
    tables: dict[str, str] = Field(default_factory=dict)
    """For each list, its table or `schema.table`. All are replaced in one transaction."""

    @field_validator("url")
    @classmethod
    def _is_postgres(cls, url: str | None) -> str | None:
        _refuse_password(url, "jdbc")
        if url and not url.startswith("jdbc:postgresql://"):
            raise ValueError("only PostgreSQL is supported, as jdbc:postgresql://HOST/DATABASE")
        return url

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if bool(self.url) != bool(_distinct(self.tables, r"[^.]{1,63}(\.[^.]{1,63})?", "recs.related")):
            raise ValueError('give both url and tables, such as { related = "related" }')
        return self


class RedisSettings(Section):
    """A Redis server that serves the lists."""

    url: str | None = None
    """Such as `redis://host:6379/0`, or `rediss://user@host` for TLS, with no password."""
    password_env: str | None = None
    """The environment variable that holds the password."""
    prefixes: dict[str, str] = Field(default_factory=dict)
    """For each list, the start of its keys. With `{ related = "recs:related" }`, item 7's is `recs:related:7`."""

    @field_validator("url")
    @classmethod
    def _is_redis(cls, url: str | None) -> str | None:
        _refuse_password(url, "redis")
        if url and not re.fullmatch(r"rediss?://[^/?]+(/\d*)?(\?.*)?", url):
            raise ValueError("give it as redis://HOST:PORT/NUMBER, or rediss://HOST:PORT/NUMBER for TLS")
        return url

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if bool(self.url) != bool(self.prefixes):
            raise ValueError('give both url and prefixes, such as { related = "recs:related" }')
        if any(not prefix or prefix.endswith(":") for prefix in self.prefixes.values()):
            raise ValueError("give each prefix as in recs:related; a colon and the id are added to it")
        for one, other in permutations(self.prefixes.values(), 2):
            if f"{one}:".startswith(f"{other}:"):
                raise ValueError(f"the keys of {one} would be among those of {other}; give each list its own prefix")
        return self


class PublishSettings(Section):
    """Where the published run's lists are copied to, once the gate has passed it."""

    tables: dict[str, str] = Field(default_factory=dict)
    """For each list, a Delta or Iceberg table in the catalog, such as `{ related = "shop.recs.related" }`."""
    jdbc: JdbcSettings = JdbcSettings()
    redis: RedisSettings = RedisSettings()

    @field_validator("tables")
    @classmethod
    def _are_names(cls, tables: dict[str, str]) -> dict[str, str]:
        return _distinct(tables, rf"{NAME_PART}(\.{NAME_PART})*", "shop.recs.related")


class RunSettings(Section):
    out: str | None = None
    """The folder or Hadoop URI that holds the runs and `latest.json`."""
    keep_runs: int = Field(default=7, ge=0)
    """How many finished runs to keep; 0 keeps them all. The published run is never deleted."""
    reuse_model: bool = False
    """Rank with the published run's model, skipping snapshots and training. Trains when there is none that fits."""
    gate: GateSettings = GateSettings()
    publish: PublishSettings = PublishSettings()
