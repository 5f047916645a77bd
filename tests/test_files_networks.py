"""GraphML by its specification, odd GML, and edges that repeat."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from admmkit.files.dataset import Request
from admmkit.files.edges import join_edges
from tests.reading import load, load_text, scratch  # noqa: F401

WEIGHT = '<key id="w" for="edge" attr.name="weight" attr.type="double"/>'
NODES = '<node id="a"/><node id="b"/><node id="c"/>'
AB, BC = '<edge source="a" target="b"/>', '<edge source="b" target="c"/>'


def graphml(body, keys="", **flags):
    space = 'xmlns="http://graphml.graphdrawing.org/xmlns"'
    text = f'<graphml {space}>{keys}<graph id="G" edgedefault="undirected">{body}</graph></graphml>'
    return load_text(text, graph=True, **flags)


def edges(data):
    rows, columns = np.triu(data.values.toarray()).nonzero()
    return {
        data.names[i] + data.names[j]: data.values[i, j] for i, j in zip(rows, columns, strict=True)
    }


def test_nested_graphs_are_read_whole():
    inner = f'<graph><node id="b"><graph><node id="c"/></graph></node><node id="d"/>{BC}</graph>'
    data = graphml(f'<node id="a">{inner}</node>{AB}')
    assert (data.names, edges(data)) == (list("abcd"), {"ab": 1, "bc": 1})


def test_of_two_graphs_one_must_be_selected():
    body = f'{NODES}{AB}</graph><graph id="H">{NODES}{BC}'
    with pytest.raises(ValueError, match=r"2 graphs\. Pick one with --select: 'G', 'H'"):
        graphml(body)
    assert edges(graphml(body, select="H")) == {"bc": 1}


@pytest.mark.parametrize("scope", ["", 'for="all"', 'for="edge"'])
@pytest.mark.parametrize("naming", ['id="w" attr.name="weight"', 'id="weight"'])
def test_a_default_weight_holds_with_or_without_a_scope_or_a_name(scope, naming):
    key = f'<key {naming} {scope} attr.type="double"><default> 2.5 </default></key>'
    own = f'<edge source="b" target="c"><data key={naming.split()[0][3:]}>7</data></edge>'
    assert edges(graphml(NODES + AB + own, key)) == {"ab": 2.5, "bc": 7}


def test_spaced_booleans_mixed_directions_and_edges_that_share_an_id():
    key = '<key id="v" for="node" attr.name="vip" attr.type="boolean"><default>0</default></key>'
    nodes = '<node id="a"><data key="v">\n true </data></node><node id="b"/>'
    calls = '<edge id="e" source="a" target="b" directed="true"/>' * 3
    data = graphml(nodes + calls, key, truth="vip", repeats="sum")
    assert (list(data.truth), edges(data)) == (["True", "False"], {"ab": 3})


def test_yed_has_its_labels_in_a_drawing():
    label = (
        '<data key="g"><y:ShapeNode xmlns:y="y"><y:NodeLabel>{}</y:NodeLabel></y:ShapeNode></data>'
    )
    nodes = "".join(f'<node id="n{i}">{label.format(name)}</node>' for i, name in enumerate("pq"))
    data = graphml(f'{nodes}<edge source="n0" target="n1"/>', '<key id="g" yfiles.type="x"/>')
    assert edges(data) == {"pq": 1}


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (f'{NODES}<node id="d"><graph><hyperedge/></graph></node>', "hyperedges"),
        ('<node id="d"><locator/></node>', "in another file"),
        (NODES * 2, "Two nodes have the id 'a'"),
        (f'{NODES}<edge source="a"/>', "edges has no target"),
        (f'{NODES}<edge source="a" target="b"><data key="w">x</data></edge>', "from 'a' to 'b'"),
        ("", "no nodes"),
        ("<node", "cannot be read as GraphML"),
    ],
)
def test_what_cannot_be_read_whole_is_refused(body, message):
    with pytest.raises(ValueError, match=message):
        graphml(body, WEIGHT)


def test_graphml_agrees_with_networkx_on_what_that_writes():
    graph = nx.karate_club_graph()
    nx.write_graphml(graph, "a")
    data = load("a", graph=True, truth="club")
    assert data.values.toarray().tolist() == nx.to_numpy_array(graph).tolist()
    assert list(data.truth) == [club for _, club in graph.nodes("club")]


def test_a_key_of_gml_may_be_named_like_a_number():
    nodes = 'node [ id 1 label "a" inf 3 nan inf ] node [ id 2 label "b" Inf [ NAN 1e3 ] ]'
    text = f"graph [ {nodes} edge [ source 1 target 2 inf 0 weight 1e-2 ] ]"
    assert edges(load_text(text, graph=True)) == {"ab": 0.01}


def test_repeated_contacts_are_counted_or_added_up():
    calls = "from,to\na,b\nb,a\na,b\nb,c\nc,c\nc,c\n"
    assert edges(load_text(calls, graph=True)) == {"ab": 1, "bc": 1, "cc": 1}
    assert "3 repeats of 2 pairs; with --repeats sum" in load.notes[0]
    assert edges(load_text(calls, graph=True, repeats="sum")) == {"ab": 3, "bc": 1, "cc": 2}
    load_text("from,to\na,b\nb,a\nc,b\nb,c\n", graph=True)
    assert load.notes == []


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 2, st.integers(1, 9)), min_size=1))
def test_the_sum_is_that_of_a_multigraph(listed):
    sources, targets, weights = zip(*listed, strict=True)
    ends = (list(map(str, end)) for end in (sources, targets))
    data = join_edges(*ends, np.array(weights, float), Request(repeats="sum"))
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from(listed)
    assert data.values.toarray().tolist() == nx.to_numpy_array(graph, sorted(graph)).tolist()


@pytest.mark.parametrize("flags", [{}, {"columns": ["d,e"]}, {"ignore": ["a", "b", "c"]}])
def test_long_ids_are_exact_in_any_column(flags):
    header = "a,b,c,d,e" if flags else "a,b,c,source,target"
    rows = "".join(f"x,y,z,{2**60 + i},{2**60 + i + 1}\n" for i in range(30))
    assert load_text(f"{header}\n{rows}", graph=True, **flags).names == [
        str(2**60 + i) for i in range(31)
    ]


@pytest.mark.parametrize("header", ["source,target,weight", "From,To,Calls", "node1,node2,w"])
@pytest.mark.parametrize("rows", ["a,b,1.5\nb,c,2\nc,d,4\n", "5,7,1.5\n7,9,2\n5,9,4\n"])
def test_an_edge_list_that_is_read_as_a_table_is_warned_of(header, rows):
    load_text(f"{header}\n{rows}")
    assert "add --graph" in load.warnings[0]
