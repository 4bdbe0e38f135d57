"""Files of graphs. NetworkX reads all but its edge lists on the driver: GraphML, GEXF, GML, Pajek and TGF."""

import io
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.converting import converted, safe_xml, text_of
from cclp_spark.inputs.formats.delimited import matched
from cclp_spark.inputs.probe import Format, Probe
from cclp_spark.inputs.raw import Table
from cclp_spark.inputs.text.literals import require_shallow

_LAYOUT_ATTRIBUTES = {"id", "x", "y", "z", "r", "g", "b", "size", "shape", "graphics", "viz", "pos", "LabelGraphics"}
_GML = re.compile(r"(?:(?:#|Creator |Version ).*\s+)*+graph\s*\[")
_PAJEK = re.compile(r"(?i)(?:%.*\s+)*+\*(network|vertices)\b")
_SECTION = re.compile(r"(?m)^[ \t]*\*(\w+).*")
_NODE, _GAP = r"(\([^()]*\)|[^\s,;|(){}\"]+)", r"[\s,;|]+"
_EDGE = rf"{_NODE}{_GAP}{_NODE}(?:{_GAP}(?:(\{{.*\}})|([-\d.e]+)))?\s*"


def _graph_table(probe: Probe, kind: str, parse: Callable[[Probe, bytes], Any]) -> Table:
    """The links of a NetworkX graph, or its nodes with their attributes if items are wanted."""
    described = []

    def records(probe: Probe, content: bytes) -> Iterator[dict[str, Any]]:
        graph = parse(probe, content)
        nodes = [_node_record(node, given) for node, given in graph.nodes(data=True)]
        described.append(any(len(node) > 1 for node in nodes) or any(not links for _, links in graph.degree))
        if probe.request.role == "items":
            yield from nodes
            return
        one, other = probe.request.ends
        for start, end, given in graph.edges(data=True):
            yield {one: start, other: end} | {key: value for key, value in given.items() if key not in (one, other)}

    table = converted(probe, kind, records, share=0.25)  # NetworkX needs some 30 times a file's size
    return replace(table, holds_items=any(described) and probe.request.role == "edges")


def _xml_format(kind: str) -> Format:
    """`kind` names both the root element and NetworkX's reader."""

    def parse(probe: Probe, content: bytes) -> Any:
        import networkx

        safe_xml(probe, content)
        return getattr(networkx, f"read_{kind.lower()}")(io.BytesIO(content.lstrip()))

    root = re.compile(f"(?s)(?=<).*<{kind.lower()}")
    return Format(lambda probe: bool(root.match(probe.opening)), lambda probe: _graph_table(probe, kind, parse))


def _node_record(node: Any, given: dict[str, Any]) -> dict[str, Any]:
    kept = {key: value for key, value in given.items() if key not in _LAYOUT_ATTRIBUTES and key != "item"}
    label = kept.pop("label", node)
    return {"item": node} | ({} if str(label) == str(node) else {"title": label}) | kept


def _gml(probe: Probe, content: bytes) -> Any:
    """A node's id is its label, if every node has one of its own."""
    import networkx

    text = text_of(probe, content)
    require_shallow(probe.request, probe.label, text)
    graph = networkx.parse_gml(_GML.sub("graph [ multigraph 1 ", text.lstrip(), 1), label="id")  # links may repeat
    labels = networkx.get_node_attributes(graph, "label")
    return networkx.relabel_nodes(graph, labels) if len(set(labels.values())) == len(graph) else graph


def _pajek(probe: Probe, content: bytes) -> Any:
    """NetworkX takes one section of links at a time, and needs a line for each node that the heading counts."""
    import networkx

    _, *parts = _SECTION.split(text_of(probe, content))
    graph, nodes = networkx.MultiGraph(), []
    for heading, body in zip(parts[::2], parts[1::2], strict=True):
        kind, lines = heading.lower(), [line for line in map(str.strip, body.split("\n")) if line[:1] not in ("", "%")]
        lines = [re.sub(r"^\d+ *: *", "", line) for line in lines]  # the number of a link's relation
        if kind == "vertices":
            nodes = [line for line in lines if len(line.split()) > 1]
        elif kind.endswith("list"):
            kind, lines = "edges", [f"{row[0]} {end}" for row in map(str.split, lines) for end in row[1:]]
        elif kind == "network":
            continue
        elif kind not in ("edges", "arcs", "matrix"):
            raise InputError(f"{probe.label} has a section *{heading}.", "Save the network alone, as .net.")
        links = [] if kind == "vertices" else [f"*{kind}", *lines]
        part = networkx.parse_pajek([f"*vertices {len(nodes)}", *nodes, *links])
        if len(set(networkx.get_node_attributes(part, "id"))) < len(nodes):
            raise InputError(f"{probe.label} gives several nodes the same label.", "Give each its own.")
        graph.add_nodes_from(part)
        graph.add_edges_from(part.edges(data=True))
    return graph


def _tgf_sections(text: str) -> tuple[list[list[str]], list[list[str]]]:
    lines = [line for line in map(str.strip, text.split("\n")) if line]
    end = lines.index("#") if "#" in lines else len(lines)
    return [line.split(maxsplit=1) for line in lines[:end]], [line.split()[:2] for line in lines[end + 1 :]]


def _is_tgf(probe: Probe) -> bool:
    """Without its suffix, it differs from an edge list with a comment by declaring each node once."""
    if "tgf" in probe.sampled.location.name.lower().split(".")[1:]:
        return True
    nodes, links = _tgf_sections(probe.opening.rpartition("\n")[0])  # the last line may be cut
    ids = {row[0] for row in nodes}
    return bool(links) and len(ids) == len(nodes) and all(len(ends) == 2 and ids.issuperset(ends) for ends in links)


def _tgf(probe: Probe, content: bytes) -> Any:
    import networkx

    (nodes, links), graph = _tgf_sections(text_of(probe, content)), networkx.MultiDiGraph()
    if lone := [ends[0] for ends in links if len(ends) < 2]:
        raise InputError(f"{probe.label} has a link with the one end {lone[0]!r}.", "Give each link two nodes.")
    graph.add_nodes_from((row[0], {"label": row[-1]}) for row in nodes)
    graph.add_edges_from(links)
    return graph


def _is_edge_list(probe: Probe) -> bool:
    """As NetworkX writes one. The separators inside its brackets part nothing: `(0, 1) (0, 2) {'a': 1, 'b': 2}`."""
    rows = [re.fullmatch(_EDGE, line) for line in probe.head.lines[:200] if line.strip() and line[0] != "#"]
    source = probe.request.source
    unstated = getattr(source, "src", "") in (None, "src") and not source.separator and not source.columns
    return unstated and bool(rows) and all(row and (row[3] or row[1][0] == "(") for row in rows)


EDGE_LIST = Format(_is_edge_list, lambda probe: matched(probe, _EDGE, "src dst data weight", comment="#"))
GRAPHML, GEXF = _xml_format("GraphML"), _xml_format("GEXF")
GML = Format(lambda probe: bool(_GML.match(probe.opening)), lambda probe: _graph_table(probe, "GML", _gml))
PAJEK = Format(lambda probe: bool(_PAJEK.match(probe.opening)), lambda probe: _graph_table(probe, "Pajek", _pajek))
TGF = Format(_is_tgf, lambda probe: _graph_table(probe, "Trivial Graph Format", _tgf))
