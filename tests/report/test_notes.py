from cclp_spark.report.notes import notes_on
from tests.runs.fake_night import manifest


def test_the_notes_tell_of_rows_that_did_not_count():
    inputs = {"rows": 9, "warnings": ["log.csv: 3 rows are rejected (unreadable time)."]}
    graph = {"links": 5, "linked_items": 4, "capped_users": 2}
    rejected, capped, no_probability = notes_on(
        manifest(changes={"inputs": inputs, "graph": graph, "validation": None})
    )
    assert "no model of probability" in no_probability
    assert rejected == inputs["warnings"][0]
    assert capped.startswith("2 users are over graph.max_items_per_user")
