"""Graph files: edge lists, GraphML and adjacency matrices."""

from __future__ import annotations

from collections.abc import Sequence

import networkx as nx

from solvers.arrays import as_count
from solvers.collector import without_collection
from solvers.files.adjacency import matrix_in, network_of, only_matrix
from solvers.files.archive import read_npz
from solvers.files.edge_list import edges_of
from solvers.files.graphml import aliases_in, read_graphml
from solvers.files.heading import title_length, without_title
from solvers.files.matlab import read_mat
from solvers.files.matrix_market import read_matrix_market
from solvers.files.reading import PathLike, read_names, reading
from solvers.files.table import Table, read_table
from solvers.network.graph import Network

_NOT_GRAPHS = (".json", ".yaml", ".yml", ".xlsx", ".xls", ".npy", ".pkl", ".pickle", ".gml", ".gz")


def load_network(
    path: PathLike,
    *,
    directed: bool | None = None,
    header: bool | None = None,
    columns: Sequence[int | str] | None = None,
    encoding: str | None = None,
) -> Network:
    """Read GraphML, an adjacency matrix, or any other text as an edge list.

    Args:
        directed: by default an edge list is undirected, and any other file is as it says.
        header: whether an edge list's first row names its columns.
        columns: the two that hold an edge list's nodes, by name or counting from 0.
        encoding: of a text file that is not Unicode.
    """
    for name, value in (("directed", directed), ("header", header)):
        if not isinstance(value, bool | None):
            raise ValueError(f"{name} must be true or false, not {value!r}")
    if columns is not None:
        if not isinstance(columns, list | tuple) or len(columns) != 2 or columns[0] == columns[1]:
            raise ValueError(f"columns must be two different names or numbers, not {columns!r}")
        columns = [c if isinstance(c, str) else as_count("each of columns", c, 0) for c in columns]
    is_list = header is not None or columns is not None
    with reading(path) as file:
        suffix = file.suffix.lower()
        if suffix in _NOT_GRAPHS:
            raise ValueError("a graph file is text (.csv, .txt, .mtx), .graphml, .mat or .npz")
        if is_list and suffix in (".mat", ".npz", ".graphml", ".xml"):
            raise ValueError("header and columns apply to edge lists only")
        if suffix in (".mat", ".npz"):
            arrays = read_mat(file, strict=False) if suffix == ".mat" else read_npz(file)
            return network_of(only_matrix(arrays), None, directed)
        if suffix in (".graphml", ".xml"):
            graph = read_graphml(file, encoding)
            network = Network(nx.Graph(graph) if directed is False else graph)
            network.aliases = aliases_in(graph, network.labels)
            return network
        text = read_names(file, encoding)
        if text.lstrip()[:14].lower() == "%%matrixmarket":
            return network_of(read_matrix_market(text), None, directed)
        with without_collection():
            return _of_table(read_table(text), directed, header, columns)


def _of_table(
    table: Table, directed: bool | None, header: bool | None, columns: Sequence[int | str] | None
) -> Network:
    """Read a table as an adjacency matrix if it can only be one, and else as a list of edges."""
    title = title_length(table)
    if header is None and columns is None:
        # A matrix's labels can look like a title, so it may begin on any of those lines.
        for skipped in range(title + 1):
            found = matrix_in(table.after(skipped))
            if found:
                without_title(table, skipped)
                return network_of(*found, directed)
    table = without_title(table, title)
    return Network._of_edges(*edges_of(table, header, columns), bool(directed))
