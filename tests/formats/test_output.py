"""What `mux import` prints."""

import json

LINKS = "from,to,layer\na,b,tube\nb,c,bus\nc,{},\n"


def test_a_nightly_import_prints_what_changed_and_what_is_news(db, mux, net, write):
    first = mux("import", net, write("day1.csv", LINKS.format("d"))).out
    assert all(words in first for words in ("source = 'from'", "Edges are undirected", f"Next: mux reconstruct {net}"))

    again = mux("import", net, write("day2.csv", LINKS.format("D"))).out
    assert "Added: 1 nodes, 1 edges." in again
    assert "\n- " not in again
    assert "differ only in case" in mux("import", net, write("day3.csv", LINKS.format("B"))).out


def test_other_files_or_flags_and_programs_get_every_note(db, mux, net, write):
    path = write("day1.csv", LINKS.format("d"))
    mux("import", net, path)
    assert "Edges are undirected" in mux("import", net, path, "--dry-run").out
    assert "Edges are undirected (see --directed)." in json.loads(mux("import", net, path, "--json").out)["notes"]
    assert "Edges are undirected" in mux("import", net, write("labels.csv", LINKS.format("d"))).out
    assert "Labels are complete" in mux("import", net, path, "--complete-labels").out
    assert "Labels are complete" not in mux("import", net, path, "--complete-labels").out


def test_the_help_has_the_everyday_flags_on_top(mux):
    text = mux("import", "--help").out
    places = [text.index(words) for words in ("Everyday:", "--dry-run", "Ambiguous files:", "--encoding")]
    assert places == sorted(places)
