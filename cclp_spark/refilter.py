"""Applying new rules and a new catalogue to a finished run, with no graph building or training."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.reading import read_attributes, read_users
from cclp_spark.lists.names import validation_sections
from cclp_spark.lists.prediction import finish, rank, read_long_lists
from cclp_spark.lists.rule_tables import read_rules, with_rules
from cclp_spark.lists.settings import ListsSettings, Rules
from cclp_spark.lists.spec import goals_of, lists_for, needs_of
from cclp_spark.nightly import Job, Results
from cclp_spark.runs.settings import PublishSettings
from cclp_spark.runs.stored import KEPT, STATE, StoredRun
from cclp_spark.settings import Settings
from cclp_spark.spark.stages import Statistics
from cclp_spark.store.shards import with_arrays
from cclp_spark.store.tables import StoreTable

_UNCHANGED = (
    *("inputs", "catalogue", "histories", "robots", "last_event", "live", "graph", "structure", "coclustering"),
    *("candidates", "training", "local_learning", "long_lists", "probability"),
)
_ANOTHER_NIGHT = "Run the whole job, with `cclp run`."


def settings_for(run: StoredRun | None, given: Settings, publish: PublishSettings, amends: bool) -> Settings:
    """The method stays as the run had it. So do its rules, lists, catalogue and destinations, unless they are given.

    What a settings file gives replaces the run's section. What flags give only `amends` it.
    """
    if run is None:
        raise InputError(f"{given.out} holds no published run to refilter.", _ANOTHER_NIGHT)
    if not run.manifest.long_lists.top_k and not (run.folder / KEPT).exists():
        raise InputError(f"The run {run.id} is from a release that kept no long lists.", _ANOTHER_NIGHT)
    run.check_whole()
    stored, stated = run.manifest.settings, given.model_dump(exclude_unset=True)
    kept = ListsSettings.of_run(stored).model_dump(exclude_defaults=True) | {"publish": publish.model_dump()}
    kept["items"] = (
        type(given.items).model_validate(stored["items"]).model_dump(exclude_defaults=True, exclude={"snapshot"})
    )
    erased = given.ratings.erased or stored["ratings"].get("erased")
    stated["ratings"] = stated.get("ratings", {}) | {"erased": erased}
    stated["window"] = stated.get("window", {}) | {"as_of": None, "days": None}  # the run's own day stays
    method = set(ListsSettings.model_fields) - {"rules", "lists", "top_k"}
    stated = {name: own for name, own in stated.items() if name not in method}
    return Settings.model_validate(_amended(kept, stated) if amends else kept | stated)


def _amended(tree: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    both = {
        name
        for name in changes
        if isinstance(tree.get(name), dict) and changes[name] and isinstance(changes[name], dict)
    }
    return tree | changes | {name: _amended(tree[name], changes[name]) for name in both}


def refiltered(job: Job, run: StoredRun) -> Results:
    settings, stages, spark = job.settings, job.stages, job.stages.spark
    sources, variants = _same_goals(run, settings), run.variants(spark)
    with stages.step("inputs"):
        read_as = run.manifest.to_json()["inputs"]["tables"].get("items", {}).get("read_as", {})
        catalogue = read_attributes(spark, settings, job.rejected_to, read_as.get("item", ""), stages.root)
        rules = read_rules(spark, settings, catalogue, variants)
    stages.statistics |= _statistics(run, sources, settings)
    store, lists = (
        run.store.without_tables(StoreTable.RULES, StoreTable.PAIRS),
        lists_for(settings, run.store.dimensions),
    )
    models = {spec.model: run.models[sources.get(spec.model, spec.model)] for spec in lists if spec.goal.signals}
    lists = [replace(spec, signals=models[spec.model].signals) if spec.goal.signals else spec for spec in lists]
    too_short = run.manifest.long_lists.top_k < settings.top_k
    ranked = [spec for spec in lists if too_short or spec.rules.scopes]  # rules may send a query to be ranked again
    store = with_rules(with_arrays(store, needs_of(ranked, store.dimensions), stages), rules, stages)
    long_lists = read_long_lists(spark, lists, run.folder / STATE)
    if "user" in long_lists and settings.ratings.erased:
        long_lists["user"] = long_lists["user"].join(read_users(spark, settings.ratings.erased), "user", "left_anti")
    if too_short:
        long_lists = rank(lists, models, store, stages, long_lists.get("user"))
    return Results(
        store, lists, models, long_lists, finish(long_lists, lists, models, store, stages, job.steady), variants
    )


def _same_goals(run: StoredRun, settings: Settings) -> dict[str, str]:
    """For each list, the run's list whose model and long lists it takes."""
    before, found = goals_of(ListsSettings.of_run(run.manifest.settings)), {}
    for name, goal in goals_of(settings).items():
        if not goal.signals and (StoreTable.NEXT_STEPS in run.store.tables or not run.store.dimensions.has_ratings):
            continue
        if not (alike := [other for other in before if before[other] == goal]):
            raise InputError(f"No list of the run {run.id} has the goal of {name}, so it has no model.", _ANOTHER_NIGHT)
        found[name] = name if name in alike else alike[0]
    return found


def _statistics(run: StoredRun, sources: dict[str, str], settings: Settings) -> Statistics:
    """A run keeps no snapshots to validate on, so a list has the night's figure, or under new rules none."""
    manifest, measured = run.manifest.to_json(), run.manifest.validations
    found: dict[str, Any] = dict.fromkeys(settings.list_names)
    for name, source in sources.items():
        if (own := measured[source]) and own.rules == Rules.of(settings, name).key:
            found[name] = own.to_json()
    origin = {"refiltered": run.id, "model": {"reused": True, "trained_in": run.manifest.model.trained_in}}
    costs = {name: run.manifest.exposure_costs.get(source, {}) for name, source in sources.items()}
    return (
        {name: manifest[name] for name in _UNCHANGED if name in manifest}
        | {"exposure_costs": costs}
        | origin
        | validation_sections(found)
    )
