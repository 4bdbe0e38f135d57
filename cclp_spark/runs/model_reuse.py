"""Whether the published run's model can stand in for tonight's training."""

from __future__ import annotations

from cclp_spark.runs.stored import MODEL, StoredRun


def reason_to_train(published: StoredRun | None, model_key: str, as_of: str | None) -> str | None:
    """None if the model can be reused, as far as can be told before the input is read."""
    if published is None or MODEL in published.damaged_files():
        return "there is no published one"
    if published.manifest["model"]["key"] != model_key:
        return "the published one was trained with other settings"
    if as_of is not None and as_of < published.manifest["publication"]["day"]:
        return "the published one has seen later data"
    if (published.folder / MODEL).read_json()["ranker"] == "signal":
        return "the published run fell back on a single signal"
    return None
