import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from inla_core import Besag, InputError, Model

PAIRS = [(1, 2), (2, 3), (1, 3), (4, 10)]
AREAS = [10, 3, 1, 2, 4, 5, 3]
FILES = {
    "pairs.csv": "from,to\n1,2\n2,3\n3,1\n4,10\n",
    "both.csv": "\ufeffa;b\r\n1;2\r\n2;1\r\n2;3\r\n3;2\r\n3;1\r\n1;3\r\n4;10\r\n10;4\r\n5;\r\n",
    "from_r.csv": '"","a","b"\n"1","01","02"\n"2","02","03"\n3,03,01\n4,04,10\n"5","05",NA',
    "spaces.txt": "a  b\n1 2\n2  3\n 3 1\n4 10\n5 5\n",
    "map.graph": "# a comment\n6\n1 2 2 3\n2 2 1 3\n3 2 1 2\n4 1 10\n5 0\n10 1 4\n",
    "map.adj": "6\n1 2 2 3\n2 2 1\n3\n3 2 1 2\n4 1 10\n5 0\n10 1 4\n",
    "map.gal": "0 6 shapes ID\n1 2\n2 3\n2 2\n1 3\n3 2\n1 2\n4 1\n10\n5 0\n\n10 1\n4\n",
}


def neighbours(term):
    return {frozenset(pair) for pair in term.levels[term.pairs].tolist()}


def assert_is_the_map(graph):
    term = Besag.from_labels("area", AREAS, graph)
    assert term.levels.tolist() == [1, 2, 3, 4, 5, 10]
    assert term.levels[term.index].tolist() == AREAS
    assert neighbours(term) == set(map(frozenset, PAIRS))
    assert term.remarks().notes[-1].endswith("no neighbour to lean on: 5.")
    assert not term.remarks().warnings


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_file_gives_the_same_map(name, tmp_path):
    (tmp_path / name).write_bytes(FILES[name].encode())
    assert_is_the_map(tmp_path / name)


def test_frames_mappings_and_matrices_give_the_same_map():
    assert_is_the_map(pd.DataFrame([*PAIRS, (5, None)]))
    assert_is_the_map({1: [2, 3], 2: [1, 3], 3: [1, 2], 4: [10], 5: [], 10: [4]})
    half = sparse.coo_array(([1.0] * 4, ([0, 1, 0, 3], [1, 2, 2, 5])), shape=(6, 6))
    matrix, labels = half + half.T, [1, 2, 3, 4, 5, 10]
    for graph in (matrix, sparse.csc_matrix(matrix), matrix.toarray() + np.eye(6)):
        assert_is_the_map(graph)
    assert_is_the_map(pd.DataFrame(matrix.toarray(), labels, labels).iloc[::-1, ::-1])


def test_a_matrix_is_numbered_from_zero_or_one_as_the_data_show():
    path = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(4, 4))
    assert Besag.from_labels("area", [0, 2], path).levels.tolist() == [0, 1, 2, 3]
    assert Besag.from_labels("area", [2, 4], path).levels.tolist() == [1, 2, 3, 4]
    with pytest.raises(InputError, match="which row is which is not known"):
        Besag.from_labels("area", [1, 2], path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.graph", "3\n1 1 2\n2 1 1\n3 0", "the graph of area lacks 4, 5, 10"),
        ("a.graph", "2\n1 1 2\n2 0", "1 has 2 as a neighbour, but 2 does not have 1"),
        ("a.graph", "2\n1 1 7\n2 0", "1 has the neighbour 7, which is not one of its areas"),
        ("a.graph", "3\n1 1 2\n2 1 1", "says that it has 3 areas, and lists 2"),
        ("a.graph", "2\n1 1 2\n2 3 1", "ends within the 3 neighbours of area 2"),
        ("a.graph", "2\n1 0\n1 0", "area 1 is listed twice"),
        ("a.gal", "2\n1 x", "neighbours of area 1 is x"),
        ("a.csv", "1,2\n2,3\n3,1\n4,10", "needs a header"),
        ("a.csv", "a,b,weight\n1,2,1", "two columns, and this has 3"),
        ("a.csv", "a,b\n1,2,3", "row 1 of the table has 3 cells"),
        ("a.csv", "a,b\nx,y", "lacks 1, 2, 3, 4, 5, 10. Its own labels include x, y"),
        ("a.csv", "\n", "is empty"),
        ("a.shp", "\0\0\x27\n", "is not text"),
        ("absent.csv", None, "cannot read"),
    ],
)
def test_a_faulty_file_is_refused_by_its_fault(name, text, message, tmp_path):
    if text is not None:
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=re.escape(message)):
        Besag.from_labels("area", AREAS, tmp_path / name)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("aberdeen ", "Aberdeen"), ("Aberden", "Aberdeen"), ("Córdoba", "Cordoba"), ("E01", "E1")],
)
def test_a_label_that_nearly_matches_is_named(ours, theirs):
    graph = pd.DataFrame([("Fife", "Angus"), ("Angus", theirs)])
    with pytest.raises(InputError, match=f"have '{ours}' where the graph has '{theirs}'"):
        Besag.from_labels("area", ["Fife", "Angus", ours], graph)
    declared = pd.concat([graph, pd.DataFrame([(ours, None)])])
    assert len(Besag.from_labels("area", ["Fife", "Angus", ours], declared).levels) == 4


def test_likely_slips_in_a_table_reach_the_fits_warnings():
    frame = pd.DataFrame({"y": [0, 1, 0, 1], "area": ["Area 10", "Area 11", "Area 12", "Area 14"]})
    links = [(10, 11), (11, 10), (11, 12), (12, 11), (12, 13)]
    graph = "Area " + pd.DataFrame(links).astype(str)
    source = Model.from_formula("y ~ bym2(area)", frame, graphs={"area": graph}).source
    one_way, unmatched = source.warnings
    assert "Area 12 has Area 13 as a neighbour, but Area 13 does not have Area 12" in one_way
    assert "lacks Area 14, taken as islands, and the data lack Area 13" in unmatched
    assert "with no data, which are predicted: Area 13." in source.notes[-1]


def test_a_graph_must_be_used_and_of_a_usable_size():
    frame = pd.DataFrame({"y": [0, 1], "area": [1, 2]})
    with pytest.raises(InputError, match="a graph for aera, which no term .* areas are: area"):
        Model.from_formula("y ~ besag(area)", frame, graphs={"aera": pd.DataFrame(PAIRS)})
    with pytest.raises(InputError, match="4,000 areas in 2,000 connected parts"):
        Besag.from_labels("area", [1, 2], pd.DataFrame(np.arange(4000).reshape(-1, 2)))


def test_labels_that_are_text_stay_text_and_sort_as_numbers():
    term = Besag.from_labels("area", [str(area) for area in AREAS], pd.DataFrame(PAIRS))
    assert term.levels.tolist() == ["1", "2", "3", "4", "5", "10"]
