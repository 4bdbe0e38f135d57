"""Run folders, resuming, the manifest, the quality gate and publishing."""

from cclp_spark.runs.stored import StoredRun, open_run

__all__ = ["StoredRun", "open_run"]
