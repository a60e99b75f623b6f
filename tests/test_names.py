import pandas as pd
import pytest

from mux_graphdb import InputError, MuxWarning, reconstruct
from tests.helpers import frame

NODES = pd.DataFrame(
    [
        ["1", "São Judas", "1 | 17", "São Judas | Av. Jabaquara, 2000"],
        ["2", "Sé", None, None],
        ["3", "SE", None, None],
        ["4", "São Bento", None, None],
        ["12", "2", None, None],
    ],
    columns=["id", "label", "stop_ids", "stop_names"],
)


@pytest.fixture(scope="module")
def result():
    edges, labels = frame("source,target 1,4 2,4 3,4 12,4 1,2"), frame("source,target,layer 1,4,x 2,4,y")
    return reconstruct(edges, labels, nodes=NODES, model="configuration")


def found(result, text):
    """The id of the node that a route starts from."""
    return result.route(text, "12")["source"].iloc[0]


@pytest.mark.parametrize(
    ("text", "node"),
    [("2", "2"), ("17", "1"), ("Sé", "2"), ("SE", "3"), ("sao judas", "1"), ("AV JABAQUARA 2000", "1")],
)
def test_a_node_is_found_by_any_of_its_names(result, text, node):
    assert found(result, text) == node


def test_a_part_of_a_name_will_do_with_a_warning(result):
    with pytest.warns(MuxWarning, match="São Bento"):
        assert found(result, "bento") == "4"


@pytest.mark.parametrize(
    ("text", "words"),
    [("se", r"'2' \(Sé\), '3' \(SE\)"), ("sao", "São Judas.*São Bento"), ("2000", "no node"), ("1.2", "no node")],
)
def test_an_ambiguous_or_unknown_name_is_refused(result, text, words):
    with pytest.raises(InputError, match=words):
        found(result, text)


def test_labels_stand_beside_ids(result):
    cells = result.with_labels(pd.DataFrame({"source": ["2"], "target": ["1"], "layer": ["x"]}))
    assert cells.to_numpy().tolist() == [["2", "Sé", "1", "São Judas", "x"]]
