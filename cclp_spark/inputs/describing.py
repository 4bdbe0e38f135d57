"""The plan under the names that `pinning` uses."""

from cclp_spark.inputs.plan import ReadPlan as Description  # noqa: F401
from cclp_spark.inputs.plan import unused  # noqa: F401
