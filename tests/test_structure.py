"""The package keeps the shape that docs/architecture.md describes."""

import ast
import re
from collections import Counter

import networkx as nx

from tests.helpers import ROOT
from tests.interface import documented

FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "mux_graphdb").rglob("*.py"))
}
TREES = {name: ast.parse(path.read_text("utf-8")) for name, path in FILES.items()}


def test_no_files_import_each_other_in_a_circle():
    """Imports within functions count, and so do those for type checking."""
    graph = nx.DiGraph()
    for name, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                imported = (f"{node.module}.{alias.name}" for alias in node.names)
                graph.add_edges_from((name, other if other in FILES else node.module) for other in imported)
    assert len(graph) > len(FILES) / 2
    assert [sorted(files) for files in nx.strongly_connected_components(graph) if len(files) > 1] == []


def test_no_file_is_long():
    assert [name for name, path in FILES.items() if len(path.read_text("utf-8").splitlines()) > 500] == []


def test_the_files_are_few():
    assert len(FILES) <= 190


def test_no_three_files_share_a_name():
    names = Counter(path.name for path in FILES.values() if path.name != "__init__.py")
    assert [name for name, count in names.items() if count > 2] == []


def test_only_public_signatures_and_commands_take_over_eight_arguments():
    public = {f"{value.__module__}.{value.__name__}" for value in documented().values()}
    long = []
    for name, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef) and f"{name}.{node.name}" not in public:
                arguments = [one for one in (*node.args.args, *node.args.kwonlyargs) if one.arg not in ("self", "cls")]
                is_command = any(".command(" in ast.unparse(decorator) for decorator in node.decorator_list)
                if len(arguments) > 8 and not is_command:
                    long.append(f"{name}.{node.name}")
    assert long == []


def test_only_the_store_has_cypher():
    outside = [name for name in FILES if not name.startswith("mux_graphdb.store")]
    clause = re.compile(r"(MATCH|MERGE|CREATE) \(")
    assert [name for name in outside if clause.search(FILES[name].read_text("utf-8"))] == []
