"""Edge lists and affinity matrices in text files."""

import numpy as np
import pytest
from scipy import sparse

from admmkit.files.dataset import Request
from admmkit.files.reading import read

PATH = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 0]])
WEIGHTED = np.array([[0, 2, 0, 0], [2, 0, 0.5, 0], [0, 0.5, 0, 3], [0, 0, 3, 0]])


@pytest.fixture
def load(tmp_path):
    def load(text, **flags):
        (tmp_path / "graph.txt").write_bytes(text.encode())
        load.notes = []
        data = read(
            str(tmp_path / "graph.txt"), Request(graph=True, note=load.notes.append, **flags)
        )
        return list(data.names), sparse.csr_array(data.values).toarray().tolist()

    return load


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0 1\n1 2\n2 3\n", "0123"),
        ("1 2\n2 3\n3 4\n", "1234"),
        ("100\t20\n5\t20\n100\t3000\n", ["5", "20", "100", "3000"]),
        ("a,b\nb,c\nc,d\n", "abcd"),
        ("a b\nb a\nb c\nc b\nc d\nd c\n", "abcd"),
        ("d c\na b\na b\nb c\nb a\n", "abcd"),
        ("# A graph\n# FromNodeId\tToNodeId\n1\t2\n% more\n2\t3\n#9\t9\n3\t4\n", "1234"),
        ("# friends\na b # old ones\n\nb c\n# two words\nc d\n", "abcd"),
        ("source,target\na,b\nb,c\nc,d\n", "abcd"),
        ("gene1,gene2\na,b\nb,c\nc,d\n", "abcd"),
        ("node1 node2\nnode2 node3\nnode3 node4\n", ["node1", "node2", "node3", "node4"]),
        ("left,right\n1,2\n2,3\n3,4\n", "1234"),
        (",source,target\n0,a,b\n1,b,c\n2,c,d\n", "abcd"),
        ("Id,Source,Target,Type\n7,a,b,x\n8,b,c,x\n9,c,d,x\n", "abcd"),
        ("a b {}\nb c {}\nc d {}\n", "abcd"),
        ("Ann Lee,Bo Ray\nBo Ray,NA\nNA,Zoë\n", ["Ann Lee", "Bo Ray", "NA", "Zoë"]),
        ("a,é\ne\u0301,ö\nö,ü\n", "aéöü"),
        ("a -> b\nb -> c\nc -> d\n", "abcd"),
        ("a\tbinds\tb\nb\tblocks\tc\nc\tbinds\td\n", "abcd"),
        ("1.000e+00 2.000e+00\n2 3.0\n3 4.0\n", "1234"),
        *[
            (f"{top}\na b\nb a\nb c\nc b\nc d\nd c\n", "abcd")
            for top in ("hero friend", "0 1", "4 6")
        ],
        (
            ",a,b,c,d\n"
            + "".join(
                f"{n},{','.join(map(str, row > 0))}\n" for n, row in zip("abcd", PATH, strict=True)
            ),
            "abcd",
        ),
        ("01 02\n02 03\n03 04\n", ["01", "02", "03", "04"]),
        ("0,1,0,0\n1,0,1,0\n0,1,0,1\n0,0,1,0\n", "1234"),
    ],
)
def test_the_same_path_in_many_forms(load, text, names):
    assert load(text) == (list(names), PATH.tolist())


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1 2 2\n2 3 0.5\n3 4 3\n", "1234"),  # square, and yet an edge list
        ("a;b;2\nb;c;0,5\nc;d;3\nb;a;2\n", "abcd"),
        ("source;target;weight\na;b;2,0\nb;c;0,5\nc;d;3,0\n", "abcd"),
        ("% sym\n1 2 2 1999\n2 3 .5 2000\n3 4 3 2001\n", "1234"),
        ("Source,Target,Type,Weight\na,b,x,2\nb,c,x,.5\nc,d,x,3\n", "abcd"),
        ("a b {'weight': 2}\nb c {'color': 'red', 'weight': 0.5}\nc d {'weight': 3}\n", "abcd"),
        (",a,b,c,d\na,0,2,0,0\nb,2,0,.5,0\nc,0,.5,0,3\nd,0,0,3,0\n", "abcd"),
        (",b,a,c,d\na,2,0,0,0\nb,0,2,.5,0\nc,.5,0,0,3\nd,0,0,3,0\n", "abcd"),
        ("a,b,c,d\n0,2,0,0\n2,0,.5,0\n0,.5,0,3\n0,0,3,0\n", "abcd"),
        (",0,1,2,3\n0,0,2,0,0\n1,2,0,.5,0\n2,0,.5,0,3\n3,0,0,3,0\n", "0123"),
    ],
)
def test_weights(load, text, names):
    assert load(text) == (list(names), WEIGHTED.tolist())


def test_a_pair_with_several_weights_keeps_the_largest_and_says_so(load):
    assert load("a b 1\nb a 2\nb c .5\nc d 3\n")[1] == WEIGHTED.tolist()
    assert "largest weight of 1 pair" in load.notes[0]


@pytest.mark.parametrize(
    ("first", "last", "flags"),
    [("x y", "", {"header": "no"}), ("x y", "v w\n", {}), ("n8 n9", "", {}), ("x a", "", {})],
)
def test_a_first_edge_is_not_always_a_header(load, first, last, flags):
    names, _ = load(f"{first}\na b\nb c\nc d\nd a\na c\n{last}", **flags)
    assert set(first.split()) <= set(names)


def test_a_dropped_edge_leaves_its_nodes(load):
    names, W = load("a,b,2\nb,c,NA\n", missing="drop")
    assert (names, W) == (list("abc"), [[0, 2, 0], [2, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,1\nb,c,-1\n", r"line 2\), column 3 is negative"),
        ("a,b,1\nb,c,?\n", r"line 2\), column 3 is missing"),
        ('*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2\n', "Pajek"),
        ("c small\np edge 3 2\ne 1 2\ne 2 3\n", "DIMACS"),
        ("a,b\nb,\nc,d\n", r"line 2\), column 2 is empty"),
        ("from,to,weight\na,b,about 1\nb,c,1\nc,d,2\n", r"line 2\), column 'weight'"),
        ("1.5,2.5\n0.5,1\n3,2.25\n", "neither a square matrix nor an edge list"),
        ("0,1,0,1,1\n1,0,1,1,0\n", "neither a square matrix nor an edge list"),
        ("0,1,0,0\n1,0,,0\n0,1,0,1\n0,0,1,0\n", r"line 2\), column 3 is missing"),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(text)
