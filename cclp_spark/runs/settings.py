"""Settings for where a run goes and when it is published."""

from pydantic import Field

from cclp_spark.common.section import Section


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
    """Largest fall in the items that have a list, and in those that have a link in the graph."""
    quality: float = Field(default=0.3, ge=0, le=1)
    """Largest fall in validation quality. A fall within the two runs' confidence intervals is let through."""


class RunSettings(Section):
    out: str | None = None
    """The folder or Hadoop URI that holds the runs and `latest.json`."""
    keep_runs: int = Field(default=7, ge=0)
    """How many finished runs to keep; 0 keeps them all. The published run is never deleted."""
    reuse_model: bool = False
    """Rank with the published run's model, skipping snapshots and training. Trains when there is none that fits."""
    gate: GateSettings = GateSettings()
