"""The Python interface says what it takes, gives and raises, in Python's terms."""

import ast
import dataclasses
import doctest
import inspect
import pickle
import re
import typing

import pytest

import mux_graphdb
from mux_graphdb import InputError, Percolation, Spread, generate, observe, reconstruct
from mux_graphdb.old_words import PARAMETERS
from tests.helpers import ROOT, frame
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


@pytest.mark.parametrize(
    ("call", "arguments", "in_python", "flag"),
    [
        (lambda: generate(mean_degree=-1), "generate a --mean-degree -1", "^mean_degree is -1", "--mean-degree is -1"),
        (lambda: generate(cosine=0.5), "generate a --cosine 0.5", "`kind='degrees'`", "need --kind degrees"),
        (lambda: Spread(rates=[2]), "simulate spread a --rate 2", "^rates is 2", "--rate is 2"),
        (lambda: reconstruct(None, model="best"), "reconstruct a --model best", "^model is 'best'", "--model"),
        (lambda: reconstruct(None, restarts=0), "reconstruct a --restarts 0", "^restarts is 0", "--restarts is 0"),
    ],
)
def test_an_error_names_the_parameter_in_python_and_the_flag_in_a_terminal(db, mux, call, arguments, in_python, flag):
    with pytest.raises(InputError, match=in_python) as refusal:
        call()
    assert "--" not in str(pickle.loads(pickle.dumps(refusal.value)))
    assert flag in mux(*arguments.split(), code=2).err


def test_so_does_a_warning():
    with pytest.warns(mux_graphdb.ConvergenceWarning, match="Raise `max_iterations`"):
        result = reconstruct(observe(TRUTH, 0.3), model="configuration", max_iterations=1)
    assert any("`model='auto'`" in note for note in result.notes)
    assert "--" not in result._repr_html_()


def test_the_users_own_text_is_never_taken_for_a_flag():
    names = {"p": "a --truth b", "q": "it's --force"}
    with pytest.raises(InputError, match="'a --truth b' - 'it's --force'"):
        reconstruct(frame("source,target,layer,present p,q,, p,q,x,no p,q,y,no").replace(names))


def test_each_flag_in_a_message_stands_for_a_parameter_that_exists():
    parameters = {
        name
        for value in DOCUMENTED.values()
        if inspect.isfunction(value) or dataclasses.is_dataclass(value)
        for name in inspect.signature(value).parameters
    }
    assert {name.partition("=")[0].removeprefix("ReadOptions.") for name in PARAMETERS.values()} <= parameters
    flags = set()
    for path in (ROOT / "mux_graphdb").rglob("*.py"):
        if path.parent.name not in ("cli", "server"):  # The server's flags are Java's.
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            texts = [str(node.value) for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
            flags |= {flag for text in texts for flag in re.findall(r"--[a-z][a-z-]*", text)}
    assert flags - set(PARAMETERS) == {"--node"}  # That one is only ever part of a whole command.


def test_a_text_is_one_name_and_never_its_letters(db, net):
    db.import_links(net, TRUTH.links, truth=True)
    assert db.subset(net, f"{net}-part", layers="layer1").layers == ["layer1"]
    assert list(db.reconstruct_all(net, "configuration")) == [net]
    assert Spread(sources="12", order="ab") == Spread(sources=[12], order=["ab"])
    assert mux_graphdb.ReadOptions(categories="size").categories == ("size",)
    for call in (lambda: reconstruct(TRUTH.links, layers="ab"), lambda: mux_graphdb.Spec("a", networks="ab")):
        with pytest.raises(InputError, match="is one text"):
            call()
