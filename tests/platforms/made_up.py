"""Runs whose lists are given, for trying destinations without a night's work."""

import numpy as np
import pandas as pd

from cclp_spark.runs.attempt import Attempt
from cclp_spark.runs.destinations.delivery import destinations_of
from cclp_spark.runs.output_folder import OutputFolder
from cclp_spark.runs.resume import digest
from cclp_spark.settings import load_settings
from tests.runs.fake_night import no_work, sections


def publish(out, rows, settings, spark=None, meanwhile=lambda folder: None):
    """Publish a run whose every list is `rows`, or repeat it. `meanwhile` follows the trial of the destinations."""
    chosen = load_settings(None, settings)
    destinations = destinations_of(chosen.publish, (lambda: spark) if spark else no_work)
    attempt = Attempt(OutputFolder.of(str(out)), digest([rows.head().to_csv(), len(rows)]), chosen, None)
    meanwhile(attempt.folder)
    if not attempt.is_finished():
        for folder in ("links", "related", "lists/similar"):
            (attempt.folder / folder / "part-0.parquet").write_bytes(rows.to_parquet(index=False))
        attempt.finish(attempt.describe(sections() | {"lists": {"similar": {"validation": None}}}))
    return attempt.publish(destinations=destinations)


def lists_of_ten(candidate, rows=20, key="item"):
    place = np.arange(rows)
    return pd.DataFrame({key: (place // 10).astype(str), "candidate": candidate, "rank": np.int32(place % 10 + 1)})
