import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import solvers
from tests.support import DATA

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

GRAPH = nx.Graph([(0, 1), (1, 2), (1, 3)])
EXPECTED = solvers.Network(GRAPH).fingerprint()


def graph_file(name):
    (path,) = DATA.glob(f"graphs/*/{name}")
    return path


def load(tmp_path, text, encoding="utf-8", name="edges.csv"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return solvers.load_network(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "0,1\n1,2\n1,3",
        "source,target\r\n1,3\r\n\r\n1,2\r\n0,1\r\n,\r\n",
        "1 2\n2   3\n2 4\n2 1\n",
        "Our grid, 2026;;\n\nvon;nach;\n1;2;\n2;3;\n2;4;\n",
        'sep=;\n"from";"to"\n"1";"2"\n"2";"3"\n"2";"10"\n',
        "# made by hand\n1.0\t2.0\n2.0\t3.0\n2.0\t4.0 # last\n",
        " 1.000e+00 2.000e+00\n 2.000e+00 3.000e+00\n 2.000e+00 4.000e+00\n",
        "0 1 {}\n1 2 {}\n1 3 {}\n",
        ",source,target\n0,0,1\n1,1,2\n2,1,3\n",
        "EndNodes_1,EndNodes_2\n1,2\n2,3\n2,4\n",
        "Köln,New York\nNew\xa0York,Oslo\nNew York,Bern\n",
        "My network\nSource,Target\nz,a\na,m\na,b\n",
        "target,,source\na,,z\nm,,a\nb,,a\n",
        "node1,node2\nnode2,node3\nnode2,node4\n",
        "node1,node2\nu,v\nv,w\nv,x\n",
        "u v\nv w\nv x\n",
        "0,1,0,0\n1,0,1,1\n0,1,0,0\n0,1,0,0\n",
        "Links\n,0,1,2,3\n0,0,1,0,0\n1,1,0,1,1\n2,0,1,0,0\n3,0,1,0,0\n",
        ";z;a;m;b\nz;;1;;\na;1;;1;1\nm;;1;;\nb;;1;;\n",
        "z,a,m,b\n0,1,0,0\n1,0,1,1\n0,1,0,0\n0,1,0,0\n",
        "0,1,{'w': 1, 'k': 2}\n1,2,{}\n1,3,{}\n",
    ],
)
def test_edge_lists_as_people_save_them(tmp_path, text, encoding):
    assert load(tmp_path, text, encoding).fingerprint() == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n2,3\n", "disconnected"),
        ("0,1\n1\n1,2\n", "line 2 must name two nodes"),
        ("0,1\n1,2\n2,3x\n3,0\n", "line 3: node '3x'"),
        ("O,1\n1,2\n2,3\n", "line 1"),
        ("0\n1,2\n2,3\n", "line 1"),
        ("0,1\n#REF!,2\n1,2\n", "line 2 holds a spreadsheet error"),
        ("Firm 1,Firm 2\nFirm 3,Firm 4\nFirm 4,Firm 5\n", "header=True or"),
        ("x,node,from,to\n5,1,2,3\n6,1,3,4\n", "columns="),
        ("a,b\nb,c,d\nc,e\n", "line 2 has 3 values"),
        ('a,b\nb,"c\nc,d\n', "line 2 opens a quote"),
        ("von,nach\na,b\nb,c\n", "header"),
        (",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\nTotal,1,2,1\n", "adjacency matrix"),
        ("0,1,0,0\n1,0,1,1\n0,1,0,0\n", "adjacency matrix"),
        ("0.0,1.0,1.0\n1.0,n/a,1.0\n1.0,1.0,0.0\n", "adjacency matrix"),
        ("source,target\n", "no edges"),
        ("id,V1,V2\n1,1,2\n2,1,3\n3,2,3\n", "'id' may number the rows"),
    ],
)
def test_a_doubtful_edge_list_is_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, text)


def test_a_column_of_weights_is_not_dropped_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="Metropolis"):
        assert load(tmp_path, "0,1,0.5\n1,2,2\n1,3,1\n").fingerprint() == EXPECTED


@pytest.mark.parametrize(("zero", "one"), [("0.0", "1.0"), ("0e+00", "1e+00"), ("FALSE", "TRUE")])
def test_a_matrix_whose_entries_could_pass_for_labels(tmp_path, zero, one):
    text = f"{zero},{one},{zero}\n{one},{zero},{one}\n{zero},{one},{zero}\n"
    assert load(tmp_path, text).fingerprint() == solvers.Network.path(3).fingerprint()


def test_graphml_and_matrices(tmp_path):
    adjacency = nx.to_scipy_sparse_array(GRAPH)
    nx.write_graphml(nx.Graph([(3, 1), (2, 1), (1, 0)]), tmp_path / "a.graphml")
    savemat(tmp_path / "dense.mat", {"Adj": adjacency.toarray(), "N": 4})
    savemat(tmp_path / "sparse.mat", {"A": adjacency.astype(float)})
    np.savez(tmp_path / "dense.npz", adjacency.toarray())
    for layout in ("csr", "csc", "coo", "dia"):
        sparse.save_npz(tmp_path / f"{layout}.npz", adjacency.asformat(layout))
    assert {solvers.load_network(path).fingerprint() for path in tmp_path.iterdir()} == {EXPECTED}


def test_a_doubly_stochastic_matrix_gives_the_weights(tmp_path):
    np.savez(tmp_path / "w.npz", W=[[0.9, 0.1], [0.1, 0.9]])
    assert solvers.load_network(tmp_path / "w.npz").sigma == pytest.approx(0.8)


def test_one_way_trees_and_xml_entities_are_refused(tmp_path):
    nx.write_graphml(nx.DiGraph(GRAPH.edges), tmp_path / "a.graphml")
    np.savez(tmp_path / "a.npz", np.triu(nx.to_numpy_array(GRAPH)))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="directed"):
            solvers.load_network(path)
        assert solvers.load_network(path, directed=False).fingerprint() == EXPECTED
    with pytest.raises(ValueError, match="entity"):
        load(tmp_path, '<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', name="b.graphml")


RING, TRIANGLE = "0-1 1-2 2-3 0-3", "1-2 2-3 1-3"
RIGHT = {
    "edge_taken_as_header.csv": "Firm_1-Firm_3 Firm_2-Firm_3 Firm_1-Firm_2 "
    "Firm_3-Firm_4 Firm_4-Firm_5",
    "repeated_header.csv": "Acme-Birch Birch-Cobalt",
    "hash_inside_name.csv": "Acme-Plant_#_1 Acme-Plant_#_2 Birch-Acme",
    "adjacency_pandas.csv": RING,
    "u_v_start_end.csv": "1-2 2-3 3-4",
    "id_u_v.csv": "1-2 1-3 1-4 2-3",
    "networkx_grid.txt": "(0,_0)-(0,_1) (0,_1)-(1,_1) (1,_1)-(1,_0) (1,_0)-(0,_0)",
    "networkx_two_attributes.txt": "0-1 1-2 0-2",
    "konect_four_columns.txt": TRIANGLE,
    "r_write_table.txt": "1-3 3-2 2-4 4-1",
    "ring_pattern.mtx": RING,
    "empty_default.graphml": "a-b",
    "attribute_na.graphml": "a-b",
    "both_directions.graphml": "a-b",
    "adjacency_and_names.mat": RING,
    "problem_struct.mat": "0-1 1-2",
}
REFUSED = {
    "thousands_comma.csv": "line 3.*thousands",
    "three_words.sif": "columns=",
    "octave_sparse_logical.mat": "double",
}


def edges(network):
    return {frozenset(str(node).replace(" ", "_") for node in edge) for edge in network.graph.edges}


@pytest.mark.parametrize("name", RIGHT)
def test_files_as_other_programs_write_them(name):
    network = solvers.load_network(graph_file(name))
    assert edges(network) == {frozenset(edge.split("-")) for edge in RIGHT[name].split()}
    assert not network.is_directed


@pytest.mark.parametrize("name", REFUSED)
def test_an_ambiguous_file_names_its_remedy(name):
    with pytest.raises(ValueError, match=REFUSED[name]):
        solvers.load_network(graph_file(name))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("My network\na,b\nb,c\n", "title"),
        ("from,to\na,b\nfrom,to\nb,c\n", "line 3 repeats the header"),
        ("k,p,q\n1,2,7\n2,3,7\n", "columns 'k' and 'p'"),
        ("a,b\n#c,b\nb,d\n", "line 2.*comment"),
        ("source,target\nsource,a\n", "line 1.*read as an edge.*header=True"),
        ("a,b,weight\na,c,1\nc,b,2\n", "columns 'a' and 'b'"),
    ],
)
def test_no_row_or_column_is_dropped_in_silence(tmp_path, text, said):
    with pytest.warns(UserWarning, match=said):
        assert load(tmp_path, text).n_edges == 2


def test_explicit_options(tmp_path):
    path = tmp_path / "edges.csv"
    path.write_text("nr,von,nach\nx,a,b\ny,b,c\nz,c,a\n")
    for options in ({"columns": ("von", "nach")}, {"header": True, "columns": (1, 2)}):
        assert solvers.load_network(path, **options).labels == ["a", "b", "c"]
    assert not solvers.load_network(path, columns=("von", "nach")).is_directed
    one_way = solvers.load_network(path, columns=("von", "nach"), directed=True)
    assert list(one_way.graph.edges) == [("a", "b"), ("b", "c"), ("c", "a")]
    for options in (
        {"columns": ("von", "bis")},
        {"columns": 2},
        {"header": "yes"},
        {"encoding": "klingon"},
    ):
        with pytest.raises(ValueError, match=next(iter(options))):
            solvers.load_network(path, **options)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1252", ["Köln", "Kéln", "€"]), ("cp866", ["Ра", "Р", "Рб"])],  # noqa: RUF001
)
def test_a_legacy_code_page(tmp_path, encoding, names):
    with pytest.warns(UserWarning, match="encoding"):
        assert load(tmp_path, "{0},{1}\n{1},{2}\n".format(*names), encoding).n_players == 3
    assert solvers.load_network(tmp_path / "edges.csv", encoding=encoding).labels == names


def test_a_legacy_byte_in_a_yaml_comment(tmp_path):
    (tmp_path / "game.yaml").write_bytes("# Köln\nM: 2\nq: 1  # €\ndims: 1\n".encode("cp1252"))
    assert solvers.load_game(tmp_path / "game.yaml").q == 1


@pytest.mark.parametrize(
    ("name", "labels", "edges"),
    [
        ("r_write_csv_matrix.csv", [1, 2, 3], [[0, 1], [1, 2]]),
        ("pypsa_lines.csv", [10, 20, 30], [[0, 1], [0, 2], [1, 2]]),
        ("yed_empty_group.graphml", ["a", "b"], [[0, 1]]),
        ("weights_four_digits.csv", list(range(6)), solvers.Network.ring(6).edges.tolist()),
        ("adjacency_dashes.csv", list("ABC"), [[0, 1], [1, 2]]),
        ("nested.graphml", list("abcde"), [[0, 1], [0, 3], [0, 4], [2, 3], [2, 4]]),
    ],
)
def test_files_that_could_pass_for_another_graph(name, labels, edges):
    network = solvers.load_network(graph_file(name))
    assert (list(network.labels), network.edges.tolist()) == (labels, edges)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("row_starts_with_hash.csv", "line 3 .* Quote the name '#2 Pump'"),
        ("adjacency_na.csv", "line 1, column 3 .* 'n/a'"),
        ("cut_short.mtx", "3 of 6 entries"),
        ("decimal_comma.mtx", "line 5 .* Decimals take a point"),
    ],
)
def test_files_that_would_lose_an_edge(name, said):
    with pytest.raises(ValueError, match=said):
        solvers.load_network(graph_file(name))


@pytest.mark.parametrize("label", ["0E+00", "", "7"])
def test_a_stray_label_does_not_add_a_player(tmp_path, label):
    with pytest.raises(ValueError, match=r"line 1 .* where its side has '0'"):
        load(tmp_path, f",{label},1,2,3\n0,0,1,0,1\n1,1,0,1,0\n2,0,1,0,1\n3,1,0,1,0\n")


def test_weights_do_not_stand_in_for_an_empty_column_of_nodes(tmp_path):
    with pytest.raises(ValueError, match="line 2 must name two nodes"):
        load(tmp_path, "source,target,weight\n,1,2\n,2,3\n,3,4\n,4,1\n")


def test_names_that_differ_only_in_case():
    with pytest.warns(UserWarning, match="'North' and 'north'"):
        assert solvers.load_network(graph_file("letter_case.csv")).n_players == 4


@pytest.mark.parametrize("n", [3, 4, 7, 30])
@pytest.mark.parametrize("style", ["%.2f", "%.4f", "%.3e", "percent"])
def test_a_weight_matrix_is_never_read_as_an_edge_list(tmp_path, n, style):
    network, path = solvers.Network.random(n, seed=n), tmp_path / "weights.csv"
    W = network.W.toarray() * (100.5 if style == "percent" else 1)
    np.savetxt(path, W, "%.1f" if style == "percent" else style, ",")
    assert solvers.load_network(path).edges.tolist() == network.edges.tolist()
    np.savetxt(path, W[1:], "%.4f", ",")
    with pytest.raises(ValueError, match="matrix"):
        solvers.load_network(path)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("line,up,down,x\n0,1,2,0.1\n1,2,3,0.1\n2,3,1,0.2\n", "'line' may number"),
        ("name,up,down,x\n0,1,2,0.1\n1,2,3,0.1\n2,3,1,0.2\n", "'name' may number"),
        ("from,to,km\nNorth,South,1\n#2 Pump,South,2\nSouth,East,1\n", "line 3"),
        ("%%MatrixMarket matrix coordinate integer general\n2 2 2\n1 2 1\n2 1 0.5\n", "line 4"),
    ],
)
def test_a_guess_that_could_give_a_wrong_graph_is_refused(tmp_path, text, said):
    with pytest.raises(ValueError, match=said):
        load(tmp_path, text)


@pytest.mark.parametrize("is_packed", [False, True])
def test_an_object_may_stand_beside_the_matrix(tmp_path, is_packed):
    from scipy.io.matlab import MatlabObject

    thing = MatlabObject(np.array([(1.0,)], [("field", object)]), "table")
    variables = {"names": thing, "A": nx.to_numpy_array(GRAPH), "more": thing}
    savemat(tmp_path / "graph.mat", variables, do_compression=is_packed)
    assert solvers.load_network(tmp_path / "graph.mat").fingerprint() == EXPECTED
