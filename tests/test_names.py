import pandas as pd
import pytest

from mux_graphdb import InputError, MuxWarning
from mux_graphdb.network.names import find_nodes, with_labels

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


@pytest.mark.parametrize(
    ("text", "node"),
    [("2", "2"), ("17", "1"), ("Sé", "2"), ("SE", "3"), ("sao judas", "1"), ("AV JABAQUARA 2000", "1")],
)
def test_a_node_is_found_by_any_of_its_names(text, node):
    assert find_nodes(NODES, [text]) == [node]


def test_a_part_of_a_name_will_do_with_a_warning():
    with pytest.warns(MuxWarning, match="São Bento"):
        assert find_nodes(NODES, ["bento"]) == ["4"]


@pytest.mark.parametrize(
    ("text", "words"),
    [("se", r"'2' \(Sé\), '3' \(SE\)"), ("sao", "São Judas.*São Bento"), ("2000", "no node"), ("1.2", "no node")],
)
def test_an_ambiguous_or_unknown_name_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        find_nodes(NODES, [text])


def test_labels_stand_beside_ids():
    found = with_labels(pd.DataFrame({"source": ["2"], "target": ["1"], "layer": ["x"]}), NODES)
    assert found.to_numpy().tolist() == [["2", "Sé", "1", "São Judas", "x"]]
