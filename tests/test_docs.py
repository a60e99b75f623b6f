"""The manual is run: its `console`, `cypher` and `python` blocks, with the files that it shows.

What each example answers is compared with `answers.yaml`. After a change that is meant, record the answers anew and
read the difference:

    MUX_TEST_RECORD=1 pytest --all -n0 tests/test_docs.py
"""

import json
import math
import os
import re
import runpy
import shlex
import textwrap
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import mux_graphdb
from mux_graphdb.experiments.sweeps import read_spec
from tests.feeds import town
from tests.helpers import ROOT
from tests.payments import payments

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?ms)^(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)^```")
RUN = ("console", "cypher", "python")
ANSWERS = ROOT / "tests" / "answers.yaml"

# Keys and columns that are not compared: sentences, and what differs between runs or machines.
WORDING = "notes remarks warnings reason why basis text summary advice paper_advice cause left_out contradictions"
UNSTEADY = "at checked_at last_sync paths identity relationship iterations options"
LEFT_OUT = {*WORDING.split(), *UNSTEADY.split()}
TOLERANCE = 0.002  # Both absolute and relative. BLAS rounds differently on other processors.
FEW = 5  # A longer column is recorded as a summary.


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


def shown_file(page):
    """The first file that a page of the manual shows."""
    return next(text for file, _, text in blocks(ROOT / "docs" / page) if file)


def condense(value):
    """An answer as plain data, without what is empty or not compared, and with long tables as summaries."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        kept = {key: condense(item) for key, item in value.items() if key.rpartition(".")[2] not in LEFT_OUT}
        return {key: item for key, item in kept.items() if item not in (None, "", [], {})}
    if isinstance(value, list | tuple):
        items = [condense(item) for item in value]
        return condense_table(items) if items and isinstance(items[0], dict) else condense_column(items)
    if isinstance(value, float):
        return float(f"{value:.5g}") if math.isfinite(value) else None
    is_sentence = isinstance(value, str) and value.count(" ") >= 7
    return None if is_sentence or value is pd.NA else value


def condense_table(rows):
    """By columns. The rows are sorted by their names, since Cypher promises no order and near ties may swap."""
    titles = list(dict.fromkeys(title for row in rows for title in row))
    names = [title for title in titles if any(isinstance(row.get(title), str) for row in rows)]
    rows = sorted(rows, key=lambda row: [str(row.get(title)) for title in names])
    return {title: condense_column([row.get(title) for row in rows]) for title in titles}


def condense_column(items):
    """Many numbers become two means, the second of which depends on their order. Many names become a checksum."""
    if len(items) <= FEW:
        return items
    given = [item for item in items if item is not None]
    if given and all(isinstance(item, int | float) for item in given):
        by_place = np.average(given, weights=np.arange(1, len(given) + 1))
        return condense({"n": len(given), "mean": np.mean(given), "by_place": by_place})
    if all(isinstance(item, str) for item in given):
        return f"{len(given)} from {min(given, default='')}, crc {zlib.crc32(repr(items).encode()):08x}"
    return items


def differences(found, recorded, where=""):
    """A line for each place at which two condensed answers disagree."""
    if isinstance(found, dict) and isinstance(recorded, dict):
        for key in found | recorded:
            yield from differences(found.get(key), recorded.get(key), f"{where} / {key}")
    elif isinstance(found, list) and isinstance(recorded, list) and len(found) == len(recorded):
        for at, pair in enumerate(zip(found, recorded, strict=True)):
            yield from differences(*pair, f"{where} / {at}")
    elif isinstance(found, float) and isinstance(recorded, int | float):
        if not math.isclose(found, recorded, rel_tol=TOLERANCE, abs_tol=TOLERANCE):
            yield f"{where}: {found}, recorded as {recorded}"
    elif found != recorded:
        yield f"{where}: {found!r}, recorded as {recorded!r}"


class Examples:
    """Runs examples in the current folder, and keeps what each answers and the files that it writes."""

    def __init__(self, db, mux):
        self.db, self.mux = db, mux
        self.answers, self.names = {}, {}
        reference = (ROOT / "docs" / "commands.md").read_text("utf-8")
        self.with_json = re.findall(r"(?m)^## mux (.*)\n\n.*\n\n```sh\n.*\[--json\]", reference)

    def run(self, kind, text):
        before = self.files()
        answer = {"answer": getattr(self, kind)(text)}
        for path, _ in sorted(self.files() - before):
            answer[path.name] = pd.read_csv(path, low_memory=False) if path.suffix == ".csv" else "written"
        first_words = " ".join(text.split("  #")[0].split())[:100]
        self.answers[f"{len(self.answers) + 1}. {first_words}"] = condense(answer)

    def files(self):
        return {(path, path.stat().st_mtime_ns) for path in Path().iterdir() if path.is_file()}

    def console(self, line):
        """The command's data. Its sentences are not compared, so it is asked for JSON if it has any."""
        arguments = shlex.split(line, comments=True)[1:]
        has_json = arguments[0] in self.with_json or " ".join(arguments[:2]) in self.with_json
        if has_json:
            arguments = [*(argument for argument in arguments if argument not in ("--csv", "--json")), "--json"]
        outcome = self.mux(*arguments)
        assert "No rows" not in outcome.err or "--write" in arguments
        return outcome.json if has_json else None

    def cypher(self, text):
        rows = self.db.query(text, write="CREATE" in text)
        assert rows
        return list(rows)

    def python(self, text):
        """The values that the block prints."""
        printed = []
        self.names["print"] = lambda *values: printed.extend(values)
        exec(text, self.names)
        return {f"print {at}": value for at, value in enumerate(printed, 1)}

    def check(self, page):
        recorded = yaml.safe_load(ANSWERS.read_text("utf-8"))
        if os.environ.get("MUX_TEST_RECORD"):
            recorded[page.name] = self.answers
            record(recorded)
        assert "\n".join(differences(self.answers, recorded.get(page.name, {}))) == ""


def record(answers):
    """Write the answers of the pages that exist, with a paragraph for each example."""
    text = "# Recorded by test_docs.py, which says how.\n"
    for page in [page.name for page in PAGES if page.name in answers]:
        text += f"{page}:\n"
        for example, answer in answers[page].items():
            lines = yaml.safe_dump(answer, default_flow_style=True, sort_keys=False, width=100)
            text += f"  {json.dumps(example)}:\n{textwrap.indent(lines, '    ')}"
    ANSWERS.write_text(text, "utf-8")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=() if page.stem in ("relationships", "python") else pytest.mark.slow)
        for page in PAGES
        if any(kind in RUN for _, kind, _ in blocks(page))
    ],
    ids=lambda page: page.name,
)
def test_the_examples_give_the_recorded_answers(db, mux, write, page):
    if any("demo" in text for _, kind, text in blocks(page) if kind in RUN):
        mux("demo")  # Anew for each page, since pages change it.
    for name in ("feed.zip", "next-month.zip"):
        write(name, town(later=name != "feed.zip"))
    examples = Examples(db, mux)
    for file, kind, text in blocks(page):
        if file:
            write(file, text)
        elif kind == "console":
            for line in text.splitlines():
                assert line.startswith("$ mux ")
                examples.run(kind, line.removeprefix("$ "))
        elif kind in RUN:
            examples.run(kind, text)
    examples.check(page)


def test_the_commands_of_the_readme_give_the_recorded_answers(db, mux, write):
    write("edges.csv", shown_file("importing.md"))
    examples = Examples(db, mux)
    for line in re.findall(r"(?m)^mux .*", PAGES[0].read_text("utf-8")):
        examples.run("console", line)
    assert len(examples.answers) >= 3
    examples.check(PAGES[0])


def test_an_answer_that_differs_is_noticed():
    table = pd.DataFrame({"node": list("abcdefgh"), "degree": np.arange(8.0), "notes": "Any words."})
    recorded = condense(table)
    same = table.assign(degree=table["degree"] + 1e-4, notes="Other words.")[::-1]
    assert list(differences(condense(same), recorded)) == []
    for other in (table[1:], table.assign(degree=np.arange(8.0)[::-1]), table.replace("h", "i"), table[["node"]]):
        assert list(differences(condense(other), recorded))


@pytest.mark.slow
def test_the_example_of_each_command_runs(db, mux, write):
    """Those of `mux db` would stop the server. `tests/server` runs them."""
    write("edges.csv", shown_file("importing.md"))
    write("sweeps/first.toml", (ROOT / "sweeps" / "first.toml").read_bytes())
    examples = re.findall(r"(?m)^(mux (?!db ).*)\n```", (ROOT / "docs" / "commands.md").read_text("utf-8"))
    assert len(examples) >= 23
    calls = "source,target,time\n" + "".join(f"n{day % 3},n{day % 2 + 3},2026-03-{day:02}\n" for day in range(2, 30, 3))
    mux("import", "weekly", write("calls.csv", calls), "--window", "1w")
    mux("reconstruct", "weekly")
    db.import_links("bank", payments(40).drop(columns="kind"), directed=True, edge_attributes=["amount"])
    db.reconstruct("bank")
    for line in sorted(examples, key=lambda line: "drop" in line):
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


def test_each_named_query_is_documented(mux):
    names, page = [row["name"] for row in mux("query", "--json").json], (ROOT / "docs" / "cypher.md").read_text("utf-8")
    assert names
    assert [name for name in names if f"`{name}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[^):]*\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", sorted((ROOT / "sweeps").glob("*.toml")), ids=lambda path: path.name)
def test_the_shipped_sweeps_are_sound(path):
    assert read_spec(path).cases("any")
