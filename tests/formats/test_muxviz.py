import pytest

from mux_graphdb import InputError, reconstruct


@pytest.fixture
def cells(db, net):
    def understood(path):
        preview = db.import_links(net, path, directed=True, dry_run=True).preview
        return preview[["source", "target", "layer", "weight"]].to_numpy().tolist()

    return understood


def test_names_come_from_the_files_beside_the_list(write, cells):
    write("city_layers.txt", "layerID layerLabel\n1 Tube (all lines)\n2 Bus\n")
    write(
        "city_nodes.txt",
        "nodeID nodeLabel nodeLat nodeLong\n1 Old Street 51.5 -0.1\n2 Bank 51.4 -0.2\n3 Bank 50.0 0.5\n",
    )
    path = write("city_multiplex.edges", "1 1 2 2\r\n2 1 3 0.5 \r\n")
    assert cells(path) == [["Old Street", "Bank (2)", "Tube (all lines)", 2], ["Old Street", "Bank (3)", "Bus", 0.5]]
    nodes = reconstruct(path, known=True).nodes.set_index("id")
    assert nodes.loc["Old Street", ["lat", "lon"]].tolist() == [51.5, -0.1]


def test_without_them_numbers_are_the_names(write, cells):
    assert cells(write("a.edges", "# comment\n1\t7\t8\t1\n")) == [["7", "8", "1", 1]]


def test_a_number_without_a_name_is_refused(write):
    write("a_nodes.txt", "nodeID nodeLabel\n1 x\n2 y\n")
    with pytest.raises(InputError, match=r"a.edges, line 2: the target '3' is not in .*a_nodes.txt"):
        reconstruct(write("a.edges", "1 1 2 1\n1 1 3 1\n"), known=True)


def test_a_short_line_is_refused(write):
    with pytest.raises(InputError, match="line 2"):
        reconstruct(write("a.edges", "1 1 2 1\n1 1\n1 2 3 1\n"), known=True)
