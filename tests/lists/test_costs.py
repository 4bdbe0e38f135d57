from types import SimpleNamespace

from cclp_spark.lists.costs import list_seconds
from cclp_spark.lists.link_goals import NEW_LINKS
from cclp_spark.lists.step_goals import NEXT_ITEM
from cclp_spark.store.parts import HISTORIES, SEQUENCES, STRUCTURE


def test_a_list_pays_for_what_it_needs_and_shares_what_others_need_too():
    goals = {"links": (NEW_LINKS, STRUCTURE), "related": (NEXT_ITEM, SEQUENCES), "cheap": (NEXT_ITEM, SEQUENCES)}
    lists = [
        SimpleNamespace(name=name, model=name, goal=goal, needs={HISTORIES, part})
        for name, (goal, part) in goals.items()
    ]
    seconds = {"inputs": 100, "histories": 100, "structure": 7, "sequences": 10, "training": 8, "ranking": 20}
    found = list_seconds(lists, seconds, {"links": 30, "related": 10, "cheap": 10})
    assert found == {"links": 7 + 4 + 15, "related": 5 + 2 + 2.5, "cheap": 5 + 2 + 2.5}


def test_the_summary_gives_each_lists_cost(demo):
    costs = demo.run.manifest.list_seconds
    assert costs["links"] > costs["bestsellers"] and sum(costs.values()) < sum(demo.run.manifest.timings.values())
    assert f"{costs['links']:,.0f} s" in next(line for line in demo.printed.splitlines() if line.startswith("  links"))
