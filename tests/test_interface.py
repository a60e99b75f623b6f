"""The Python interface says what it takes, gives and raises, in Python's terms."""

import dataclasses
import doctest
import inspect
import re
import typing

import pytest

import mux_graphdb
from mux_graphdb import InputError, Percolation, Spread, generate, reconstruct
from tests.interface import documented

DOCUMENTED = documented()
WITH_EXAMPLES = [name for name, value in DOCUMENTED.items() if ">>>" in (value.__doc__ or "")]
NEEDS_SERVER = [name for name in WITH_EXAMPLES if "connect()" in DOCUMENTED[name].__doc__]
TRUTH = generate(nodes=60)


def entries(value, *sections):
    text = inspect.getdoc(value) or ""
    blocks = re.findall(rf"(?m)^(?:{'|'.join(sections)}):\n((?:    .*\n?)+)", text)
    return {name for block in blocks for name in re.findall(r"(?m)^    \**(\w+):", block)}


def test_each_public_callable_gives_its_arguments_and_result():
    faults = []
    for name, value in DOCUMENTED.items():
        if not value.__doc__ or value.__doc__.startswith(f"{name}("):
            faults.append(f"{name} has no docstring")
        elif typing.is_typeddict(value):
            inherited = entries(mux_graphdb.Run, "Attributes") if value is mux_graphdb.RunSummary else set()
            if entries(value, "Attributes") | inherited != set(value.__annotations__):
                faults.append(f"{name} does not list its keys")
        elif inspect.isfunction(value) or dataclasses.is_dataclass(value) or "__init__" in vars(value):
            signature = inspect.signature(value)
            if entries(value, "Args", "Attributes") != set(signature.parameters) - {"self", "cls", "db"}:
                faults.append(f"{name} does not list its arguments")
            if inspect.isfunction(value) and signature.return_annotation != "None" and "Returns:" not in value.__doc__:
                faults.append(f"{name} does not say what it returns")
    assert faults == []


def test_what_is_returned_is_exported():
    returned = set()
    for value in DOCUMENTED.values():
        if inspect.isfunction(value) and value.__module__.startswith("mux_graphdb.api"):
            returned |= set(re.findall(r"(?<![.\w])[A-Z]\w+", inspect.signature(value).return_annotation))
    assert returned - {"Any", "None", "Path"} <= set(mux_graphdb.__all__)
    assert all(getattr(mux_graphdb, name).__name__ == name for name in mux_graphdb.__all__)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_in_a_docstring_runs(name, request, capsys):
    if name in NEEDS_SERVER:
        request.getfixturevalue("db")
    example = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, {}, name, None, None)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed, capsys.readouterr().out


def test_the_main_names_have_examples():
    main = {"connect", "reconstruct", "generate", "observe", "indicator", "Database", "Result", "Percolation", "Spread"}
    assert main <= set(WITH_EXAMPLES)


def test_results_have_their_declared_keys_and_short_reprs(db, net):
    made, drawn = db.generate(net, nodes=40), db.observe(net, 0.5)
    result = db.reconstruct(net, "configuration")
    dictionaries = {"GenerationSummary": made, "ObservationSummary": drawn, "RunSummary": result.summary()}
    for kind, found in (dictionaries | {"NetworkInfo": db.show(net)}).items():
        assert set(found) == set(getattr(mux_graphdb, kind).__annotations__), kind
    simulation, evaluation = result.simulate(Percolation(points=4, runs=1), 1), db.evaluate(net)
    shown = [db, result, result.run, result.sample(), result.properties(1), db.evidence(net), db.indicator(net)]
    shown += [simulation, simulation["aggregate"], evaluation, evaluation.overall]
    shown += [db.budget(net, 0.3, model="configuration", repeats=2), db.subset(net, f"{net}-part", layers=["layer1"])]
    assert [text for text in map(repr, shown) if len(text) > 120 or "\n" in text or " at 0x" in text] == []


def test_a_text_is_one_name_and_never_its_letters(db, net):
    db.import_links(net, TRUTH.links, truth=True)
    assert db.subset(net, f"{net}-part", layers="layer1").layers == ["layer1"]
    assert list(db.reconstruct_all(net, "configuration")) == [net]
    assert Spread(sources="12", order="ab") == Spread(sources=[12], order=["ab"])
    assert mux_graphdb.ReadOptions(categories="size").categories == ("size",)
    for call in (lambda: reconstruct(TRUTH.links, layers="ab"), lambda: mux_graphdb.Spec("a", networks="ab")):
        with pytest.raises(InputError, match="is one text"):
            call()
