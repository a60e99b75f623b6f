"""A message names a flag on the command line, and a parameter in Python."""

import ast
import dataclasses
import inspect
import pickle
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mux_graphdb
from mux_graphdb import InputError, Spread, generate, observe, reconstruct
from mux_graphdb.messages import Message, parameter
from tests.helpers import ROOT, frame
from tests.interface import documented

FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
WHOLE_COMMAND = re.compile(r"`.*?`|Run: mux .*")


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
        result = reconstruct(observe(generate(nodes=60), 0.3), model="configuration", max_iterations=1)
    assert any("`model='auto'`" in note for note in result.notes)
    assert "--" not in result._repr_html_()


def test_the_users_own_text_is_never_taken_for_a_flag():
    names = {"p": "a --truth b", "q": "it's --force"}
    with pytest.raises(InputError, match="'a --truth b' - 'it's --force'"):
        reconstruct(frame("source,target,layer,present p,q,, p,q,x,no p,q,y,no").replace(names))


def test_a_note_keeps_its_kind_and_both_wordings_on_its_way_to_a_worker():
    (note,) = reconstruct(observe(generate(nodes=60), 0.3), model="configuration").run.notes
    sent = pickle.loads(pickle.dumps(note))
    assert sent.kind == "overconfident"
    assert sent.endswith("use --model auto.")
    assert sent.python.endswith("use `model='auto'`.")


@given(st.lists(st.sampled_from(["--force", "{--force}", "{name}", "{", "}", "'", '"', "`", " ", "a"])).map("".join))
def test_text_that_is_filled_in_or_added_stays_as_it_is(text):
    inner = Message("{name} needs {--conflicts skip}", name=text)
    message = text + Message("[{inner}]", inner=inner) + text
    assert message == f"{text}[{text} needs --conflicts skip]{text}"
    assert str(InputError(message)) == f"{text}[{text} needs `conflicts='skip'`]{text}"


def library_sources():
    """The command line and the report speak only of flags, and those of the server are Java's."""
    for path in sorted((ROOT / "mux_graphdb").rglob("*.py")):
        if path.parent.name not in ("cli", "report", "server") and path.name != "messages.py":
            yield path, list(ast.walk(ast.parse(path.read_text("utf-8"))))


def test_a_template_is_never_made_of_the_users_text():
    built = [
        f"{path.name}:{node.lineno}"
        for path, nodes in library_sources()
        for node in nodes
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("Message", "Description")
        if not isinstance(node.args[0], ast.Constant)
    ]
    assert built == []


def test_each_flag_in_the_library_is_marked_and_stands_for_a_parameter_that_exists():
    marked, unmarked = set(), []
    for path, nodes in library_sources():
        skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}  # These are the docstrings.
        for node in nodes:
            if isinstance(node, ast.JoinedStr) and "Run: mux" in ast.unparse(node):
                skipped.update(node.values)
        for node in nodes:
            if isinstance(node, ast.Constant) and node not in skipped:
                text = WHOLE_COMMAND.sub("", str(node.value))
                for flag in FLAG.finditer(text):
                    if flag[0] == text or text[: flag.start()].endswith("{"):
                        marked.add(flag[0])
                    else:
                        unmarked.append(f"{path.name}:{node.lineno}")
    assert unmarked == []
    parameters = {
        name
        for value in documented().values()
        if inspect.isfunction(value) or dataclasses.is_dataclass(value)
        for name in inspect.signature(value).parameters
    }
    assert len(marked) > 50
    assert {parameter(flag).partition("=")[0].removeprefix("ReadOptions.") for flag in marked} <= parameters
