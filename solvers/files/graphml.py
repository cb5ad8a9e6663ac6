"""GraphML files."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import networkx as nx

from solvers.files.reading import read_names

_NAMING = ("name", "label", "NodeLabel")


def read_graphml(path: Path, encoding: str | None) -> Any:
    """Return the graph.

    Of its attributes, which are often ill-typed, a node keeps only its names.
    """
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", path.read_bytes()[:200], re.I)
    text = read_names(path, encoding or (declared[1].decode() if declared else None))
    if "<!ENTITY" in text:
        raise ValueError("XML entity definitions are not allowed")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*(<\?xml[^>]*\?>)?", "", text))
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        names = _names(root)
        for element in root.iter():
            element[:] = [c for c in element if c.tag not in ("key", "data", "port")]
        graph = nx.parse_graphml(ElementTree.tostring(_flattened(root), "unicode"))
    except (ElementTree.ParseError, nx.NetworkXError, LookupError, RecursionError) as error:
        raise ValueError(f"not valid GraphML: {error}") from None
    nx.set_node_attributes(graph, names)
    if all(re.fullmatch(r"0|-?[1-9]\d*", node) for node in graph):
        return nx.relabel_nodes(graph, int)
    return graph


def aliases_in(graph: Any, nodes: list[Any]) -> tuple[list[str], ...]:
    """Return the names of the `nodes`, for each attribute of `read_graphml` that
    all of them have.
    """
    found = ([graph.nodes[node].get(kind) for node in nodes] for kind in _NAMING)
    return tuple(names for names in found if all(names))


def _names(root: ElementTree.Element) -> dict[str | None, dict[str, str]]:
    """Return each node's names by its id: igraph has a name, Gephi a label, and yEd a NodeLabel."""
    kinds = {key.get("id"): key.get("attr.name", "").lower() for key in root.iter("key")}
    names = {}
    for node in root.iter("node"):
        texts = {}
        for data in node.findall("data"):
            texts[kinds.get(data.get("key")) or data.get("key")] = data.text or ""
            for label in data.iter("NodeLabel"):
                texts.setdefault("NodeLabel", label.text or "")
        names[node.get("id")] = {kind: texts[kind].strip() for kind in _NAMING if kind in texts}
    return names


def _flattened(root: ElementTree.Element) -> ElementTree.Element:
    """Return one graph of all nodes and edges, however nested.

    A group with no edge is only a frame.
    """
    tops = root.findall("graph")
    if len(tops) != 1:
        raise ValueError(f"it must hold one graph, but holds {len(tops)}")
    flat = ElementTree.Element("graphml", xmlns=nx.readwrite.graphml.GraphML.NS_GRAPHML)
    kind = tops[0].get("edgedefault", "undirected")
    graph = ElementTree.SubElement(flat, "graph", edgedefault=kind)
    if any(e.get("edgedefault", kind) != kind and e.findall("edge") for e in root.iter("graph")):
        raise ValueError("it nests directed and undirected graphs; give all one edgedefault")
    edges = [*root.iter("edge"), *root.iter("hyperedge")]
    ends = {edge.get(end) for edge in edges for end in ("source", "target")}
    for node in root.iter("node"):
        is_group = "yfiles.foldertype" in node.attrib or node.find("graph") is not None
        if not is_group or node.get("id") in ends:
            ElementTree.SubElement(graph, "node", id=node.attrib["id"])
    for edge in edges:
        if edge.tag == "edge" and not {"source", "target"} <= edge.attrib.keys():
            raise ValueError("an edge lacks its source or its target")
        ElementTree.SubElement(graph, edge.tag, edge.attrib)
    return flat
