import pyarrow as pa
import pytest
from pyspark.sql import functions as F

from cclp_spark.common.errors import InputError
from cclp_spark.lists.pair_rule import pair_rule

ENDS = [(price, brand) for price in (None, 0.0, 2.0, 5.0) for brand in (None, "a", "B")]
PAIRS = [(item, candidate) for item in ENDS for candidate in ENDS]
CONDITIONS = [
    "candidate.price <= 2 * item.price",
    "candidate.price - 1 * 2 > item.price or not item.brand = candidate.brand and item.price > 0",
    "candidate.price / item.price between 0.4 and 1",
    "lower(candidate.brand) not in ('b', item.brand)",
    "abs(-item.price + coalesce(candidate.price, 9)) < 3 or item.brand is null",
    "greatest(item.price, candidate.price) <> 5 and candidate.brand is not null",
]


def test_conditions_mean_what_they_do_in_spark(spark):
    end = "struct<price double, brand string>"
    rows = spark.createDataFrame(PAIRS, f"item {end}, candidate {end}")
    sql = (own.replace("candidate.price / item.price", "try_divide(candidate.price, item.price)") for own in CONDITIONS)
    expected = zip(*rows.select(*map(F.expr, sql)).collect(), strict=True)

    def operands(end, column):
        return pa.array([pair[end == "candidate"][column == "brand"] for pair in PAIRS])

    for condition, holds in zip(CONDITIONS, expected, strict=True):
        assert pair_rule(condition, "rules.pair").holds(operands).to_pylist() == list(map(bool, holds)), condition


@pytest.mark.parametrize("condition", ["price > 1", "item.price >", "1 < 2", "(item.price > 1", "item.a > 1 item.b"])
def test_what_cannot_be_read_is_refused_by_name(condition):
    with pytest.raises(InputError, match=r"rules\.pair"):
        pair_rule(condition, "rules.pair")
