"""The manual is run: its `console`, `cypher` and `python` blocks, with the files that it shows."""

import re
import runpy
import shlex

import pytest
import yaml

import mux_graphdb
from mux_graphdb.experiments.sweeps import read_spec
from mux_graphdb.store.schema import named_queries
from tests.feeds import town
from tests.helpers import ROOT
from tests.payments import payments

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?ms)^(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)^```")
RUN = ("console", "cypher", "python")


@pytest.fixture
def kept():
    """The demo lasts from page to page, as it does for a reader."""
    return "demo"


def ensure_demo(db, mux):
    if not db.query("MATCH (n:MuxNetwork {name: 'demo'}) RETURN n.name"):
        mux("demo")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=() if page.stem in ("tutorial", "python") else pytest.mark.slow)
        for page in PAGES
        if any(kind in RUN for _, kind, _ in BLOCK.findall(page.read_text("utf-8")))
    ],
    ids=lambda page: page.name,
)
def test_the_examples_run(db, mux, write, page):
    blocks, names = BLOCK.findall(page.read_text("utf-8")), {}
    if any("demo" in text for _, kind, text in blocks if kind in RUN):
        ensure_demo(db, mux)
    for name in ("feed.zip", "next-month.zip"):
        write(name, town(later=name != "feed.zip"))
    for file, kind, text in blocks:
        if file:
            write(file, text)
        elif kind == "console":
            for line in text.splitlines():
                assert line.startswith("$ mux ")
                assert "No rows" not in mux(*shlex.split(line, comments=True)[2:]).err or "--write" in line
        elif kind == "cypher":
            assert db.query(text, write="CREATE" in text)
        elif kind == "python":
            exec(text, names)


@pytest.mark.slow
def test_the_examples_of_the_readme_and_of_each_command_run(db, mux, write):
    """Those of `mux db` would stop the server. `tests/server` runs them."""
    tutorial = BLOCK.findall((ROOT / "docs" / "tutorial.md").read_text("utf-8"))
    write("edges.csv", next(text for file, _, text in tutorial if file))
    write("sweeps/first.toml", (ROOT / "sweeps" / "first.toml").read_bytes())
    readme = re.findall(r"(?m)^mux .*", PAGES[0].read_text("utf-8"))
    examples = re.findall(r"(?m)^(mux (?!db ).*)\n```", (ROOT / "docs" / "commands.md").read_text("utf-8"))
    assert len(readme) >= 3
    assert len(examples) >= 23
    ensure_demo(db, mux)
    db.drop("demo")  # Other pages give it answers, and `mux demo` would not replace those.
    weeks = BLOCK.findall((ROOT / "docs" / "incomplete.md").read_text("utf-8"))
    mux("import", "weekly", write("calls.csv", next(text for file, _, text in weeks if file)), "--window", "1w")
    mux("reconstruct", "weekly")
    db.import_links("bank", payments(40).drop(columns="kind"), directed=True, edge_attributes=["amount"])
    db.reconstruct("bank")
    for line in [*readme, *sorted(examples, key=lambda line: "drop" in line)]:
        mux(*shlex.split(line, comments=True)[1:])


def test_the_command_reference_is_current_and_each_command_has_an_example(capsys):
    runpy.run_path(ROOT / "scripts" / "command_reference.py", run_name="__main__")
    reference = capsys.readouterr().out
    assert reference == (ROOT / "docs" / "commands.md").read_text("utf-8")
    without = [part.split("\n")[0] for part in reference.split("\n## ")[1:] if "```" not in part]
    assert sorted(without) == ["mux", "mux db", "mux simulate"]


def test_the_python_reference_lists_every_public_name():
    listed = re.findall(r"auto\w+:: mux_graphdb\.(\w+)$", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(mux_graphdb.__all__)


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == mux_graphdb.__version__


def test_each_named_query_is_documented():
    assert [
        name for name in named_queries() if f"`{name}`" not in (ROOT / "docs" / "cypher.md").read_text("utf-8")
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[^):]*\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", sorted((ROOT / "sweeps").glob("*.toml")), ids=lambda path: path.name)
def test_the_shipped_sweeps_are_sound(path):
    assert read_spec(path).cases("any")
