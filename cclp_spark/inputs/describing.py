"""The plan under the names that `pinning` uses."""

from cclp_spark.inputs.plan import ReadPlan as Description
from cclp_spark.inputs.plan import unused

__all__ = ["Description", "unused"]
