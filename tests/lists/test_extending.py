"""A source and a group of signals are each a value and one line in a registry, and say what they need."""

from dataclasses import replace

import numpy as np
import pytest

from cclp_spark.candidates.fusion import CandidateSource
from cclp_spark.candidates.links import LINK_SOURCES
from cclp_spark.graph.dimensions import ANY_KIND, Dimensions
from cclp_spark.lists.making import Listing, cut, rank
from cclp_spark.lists.spec import lists_for, needs_of
from cclp_spark.ranking.model import Model, SingleSignal
from cclp_spark.signals.group import SignalGroup
from cclp_spark.signals.registry import LINK_SIGNALS
from cclp_spark.store.queries import Queries
from tests import making

SIZE = 60
OPPOSITE = CandidateSource("opposite", lambda snapshot, queries, width: [(queries.ids[:, None] + SIZE // 2) % SIZE])
DISTANCE = SignalGroup("distance", ("distance",), lambda batch: {"distance": np.abs(batch.left - batch.right)})


@pytest.fixture
def registered():
    LINK_SOURCES.insert(0, OPPOSITE)
    LINK_SIGNALS.append(DISTANCE)
    yield
    LINK_SOURCES.remove(OPPOSITE)
    LINK_SIGNALS.remove(DISTANCE)


def test_a_toy_source_and_a_toy_group_reach_the_lists(spark, tmp_path, registered):
    settings = making.settings(top_k=1, candidates={"limit": 8}, graph={"snapshots": 1})
    ring = making.edge_inputs(spark, SIZE, [(node, node + 1) for node in range(SIZE - 1)])
    store, (links, _) = making.build_for_lists(ring, settings, making.stages_in(spark, tmp_path))
    links = replace(links, retriever=replace(links.retriever, sources=links.retriever.sources[:2]))
    names = links.signals.names
    farthest = Model(links.signals, SingleSignal.of(names.index("distance"), 1, len(names)))
    listing = Listing(store.open(tmp_path).snapshot(), Queries.of_items(np.array([3, 40])), links, farthest)
    rows = cut(listing, rank([listing])[0]).rows
    assert (rows["other"].tolist(), rows["score"].tolist()) == ([33, 10], [30, 30])
    assert {links.retriever.sources[origin].reason for origin in rows["origin"]} == {"opposite"}
    without = making.settings(signals={"without": ["distance"]})
    assert "distance" not in lists_for(without, store.dimensions)[0].signals.names


def test_a_night_needs_what_its_lists_read_and_no_more():
    dimensions = Dimensions(9, True, (), 0, ((1, 0), (2, 1)), "cosine", targets=(ANY_KIND,), active=10**5)

    def needed(**values):
        return {part.name for part in needs_of(lists_for(making.settings(**values), dimensions), dimensions)}

    served = {"histories", "sequences", "factors", "profiles", "most alike", "alike by features"}
    assert needed(lists={"links": {"enabled": False}}) == served
    assert needed(signals={"without": ["smoothed"]}) - needed() == {"content steps"}
    assert {"sequences", "factors"}.isdisjoint(needed(lists={"related": {"enabled": False}}))
