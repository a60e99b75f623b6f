"""mux demo: it runs the very commands that it prints."""

from __future__ import annotations

import shlex
from typing import Annotated, cast

import typer
from typer.core import TyperGroup

from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, connect, settings
from mux_graphdb.cli.options import Seed
from mux_graphdb.errors import InputError

_FILE = "demo_city.csv"


@app.command()
def demo(
    context: typer.Context, name: Annotated[str, typer.Option(help="The network to make.")] = "demo", seed: Seed = 0
) -> None:
    """Run the whole job on an invented city's transport network.

    Example: mux demo
    """
    from mux_graphdb.api.experimenting import holds_own_work
    from mux_graphdb.experiments.generators import city
    from mux_graphdb.store.networks import find_network

    with connect() as db:
        if holds_own_work(db, name, _FILE):
            raise InputError(f"The network {name!r} holds data of your own. Give the demo another with --name.")
        if find_network(db.connection, name):
            db.drop(name)
    folder = settings().home / "demo"
    folder.mkdir(parents=True, exist_ok=True)
    links, stops = city(seed)
    file, stops_file = str(folder / _FILE), str(folder / "demo_stops.csv")
    links.to_csv(file, index=False)
    stops.to_csv(stops_file, index=False)

    def step(story: str, *command: str) -> None:
        output.say(f"\n{story}", "bold")
        output.say(f"$ mux {shlex.join(command)}", "cyan")
        root = context.find_root()
        found = cast(TyperGroup, root.command).commands[command[0]]
        with found.make_context(command[0], list(command[1:]), root) as parsed:
            found.invoke(parsed)

    def ask(story: str, named: str, **values: str) -> None:
        parameters = [f"{key}={value}" for key, value in {"network": name, **values}.items()]
        step(story, "query", named, *(word for parameter in parameters for word in ("-p", parameter)))

    step("1. An invented city has a metro, trams and buses.", "import", name, file, "--truth", "--nodes", stops_file)
    step("2. Forget which mode serves which connection, but for a quarter.", "observe", name, "--fraction", "0.25")
    step("3. Recover the rest.", "reconstruct", name)
    step("4. Compare with the truth, and with a guess from each mode's frequency.", "evaluate", name)
    ask("5. Ask Neo4j: which stops are the hubs?", "hubs", limit="5")
    west, east = (stops["id"][stops["lon"].idxmin()], stops["id"][stops["lon"].idxmax()])
    ask(
        "6. How does one cross the city, and where are the changes?",
        "route",
        **{"from": west, "to": east, "threshold": "0.5"},
    )

    output.say("\nTry next", "bold")
    for command, meaning in (
        ("query", "the other named queries"),
        (f"report {name}", "a page to explore, as report.html"),
        (f"suggest {name}", "what to observe next"),
        (f"simulate walk {name}", "how the layers slow a traveller"),
        ("db browser", "the graph in Neo4j Browser"),
        ("import mine edges.csv", "your own file, with the columns source,target,layer"),
        ("db stop", "Neo4j stays up until you stop it"),
    ):
        output.say(f"  mux {command:34} {meaning}")
