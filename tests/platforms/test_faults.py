"""A few faults of scripts/fault-drill, which raises if the published run breaks or a retry's tables differ."""

import pytest

from scripts.drill.faults import Drill
from scripts.drill.shop import TODAY, YESTERDAY, read_served

pytestmark = pytest.mark.slow


def test_the_driver_is_killed_in_a_stage_and_while_publishing(shop, published, tmp_path, monkeypatch):
    monkeypatch.setenv("SPARK_LOCAL_DIRS", str(tmp_path / "spark"))
    drill = Drill(tmp_path, shop, published[YESTERDAY], read_served(published[TODAY]))
    in_stage, in_publishing = drill.driver_kills(["ranking", "latest.json written, not yet in place"])
    assert in_stage.served == in_publishing.served == "yesterday"
    assert 0 < in_stage.reused < in_publishing.reused
