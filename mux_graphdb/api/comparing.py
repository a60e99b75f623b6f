"""What changed between two layers, two spans of time or two runs of a stored network."""

from __future__ import annotations

import re
import time
from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.analysis.change import Changes, between_layers, compared, turnover
from mux_graphdb.api.rows import row_layers
from mux_graphdb.api.session import Session
from mux_graphdb.errors import InputError, StateError, check_choice, warn
from mux_graphdb.formats.values import moment
from mux_graphdb.ingest.conversion import all_rows, edge_positions, keys_of, to_evidence
from mux_graphdb.ingest.subnetworks import DAY, event_times, latest, of_period, shown
from mux_graphdb.ingest.windows import microseconds, moved
from mux_graphdb.limits import On
from mux_graphdb.messages import Message, basis, option
from mux_graphdb.network.tables import CELL, Contents, follow_each_other, natural_order, table
from mux_graphdb.store import history
from mux_graphdb.store.access import consistent_read
from mux_graphdb.store.checking import notice_edits
from mux_graphdb.store.connection import Connection, Row
from mux_graphdb.store.networks import StoredNetwork, layer_names, layer_sizes, node_names, read_run, run_times
from mux_graphdb.store.pull import pull, pull_cells, pull_evidence, pull_layers
from mux_graphdb.store.results import read_fit

_RUN = re.compile(r"(?:run[ :]?)?([0-9]{1,6})")


def changes(
    db: Session,
    name: str,
    start: str | int | None = None,
    end: str | int | None = None,
    *,
    span: str | None = None,
    on: On | None = None,
) -> Changes:
    """Say what changed between two layers, two times or two runs.

    Args:
        name: the network's.
        start: a layer, a time, or the number of a run. The default is the one before `end`.
        end: likewise. The default is the last run or, before there are two, the last window or week.
        span: a time stands for its window or, among events, for the span that begins with it, such as "1w". The
            default is from `start` to `end`.
        on: "truth" or "reconstruction". The default is the truth if there is one.

    Returns:
        The links that appeared, ended or moved, each layer's turnover, and the nodes that rise and fall.

    Raises:
        InputError: if there is no such layer, window or run, or the history no longer holds it.
        StateError: if nothing is named, and there is nothing to compare.
    """
    if on is not None:
        check_choice("--on", on, ("truth", "reconstruction"))
    with consistent_read(db.connection, name) as network:
        network.require_inputs()
        if on == "truth" and not network.has_truth:
            raise InputError(Message("{name!r} has no truth. Leave {--on} out.", name=name))
        ends = [None if at is None else str(at) for at in (start, end)]
        comparison = _Comparison(db.connection, network, on)
        found, order = comparison.between(ends, span), comparison.layers if comparison.ordered else ()
        found = replace(found, basis=basis(network.rules.directed, order=order))
        if "label" not in network.attributes:
            return found
        names = pd.concat([node_names(db.connection, name), history.read_lost_labels(db.connection, network)])
        return replace(found, names=names.drop_duplicates("id"))


def _half(length: int) -> int:
    """Half of a span of time, in whole days if it is that long."""
    return length // (2 * DAY) * DAY or max(length // 2, 1)


class _Comparison:
    """Reads two states of a network, and compares them."""

    def __init__(self, connection: Connection, network: StoredNetwork, on: On | None) -> None:
        self.connection, self.network, self.on = connection, network, on
        self.truth = on == "truth" or (on is None and network.has_truth)
        self.layers = layer_names(connection, network.name)
        self.windows = pull_layers(connection, network.name).dropna().sort_values("start")
        numbered = len(self.layers) > 1 and follow_each_other(self.layers) and not network.timed
        self.ordered = len(self.windows) == len(self.layers) or numbered

    def between(self, ends: list[str | None], span: str | None) -> Changes:
        """Compare the two `ends`, which may name layers, runs or times."""
        network, given = self.network, [end for end in ends if end is not None]
        if span and (len(self.windows) or not (network.timed or network.has_truth)):
            raise InputError(
                Message("{--span} is for layers that are kinds, with timed events. ")
                + f"Those of {network.name!r} are not."
            )
        if given and set(given) <= set(self.layers) and not span:
            return self.of_layers(*ends)
        if not span and all(_RUN.fullmatch(end) for end in given) and (given or network.run > 1):
            return self.of_runs(*(None if end is None else int(end.removeprefix("run").lstrip(" :")) for end in ends))
        if not given and not span and self.ordered:
            return self.of_layers(None, None)
        if not given and not span and not network.timed:
            raise StateError(
                f"{network.name!r} has {'one run' if network.run else 'no run'}, so there are no two to compare. "
                + Message("Name two layers with {--from} and {--to}.")
            )
        times = [self._time(flag, end) for flag, end in zip(("--from", "--to"), ends, strict=True)]
        if len(self.windows):
            return self.of_layers(*map(self._window, times))
        contents = self._events()
        if len(event_times(contents)):
            return self.of_times(contents, times[0], times[1], span)
        return self.of_runs(*map(self._run, times))

    def of_layers(self, start: str | None, end: str | None) -> Changes:
        layers, network = self.layers, self.network
        if (start is None or end is None) and not self.ordered:
            raise InputError(
                Message("These layers do not follow each other in time. Name both, with {--from} and {--to}.")
            )
        if end is None and len(self.windows):
            end = self._latest_window()
        end = end or layers[-1]
        start = start or layers[max(layers.index(end) - 1, 0)]
        if start == end:
            advice = Message("Name two, with {--from} and {--to}.")
            raise InputError(f"The layer {start!r} would be compared with itself. " + advice)
        if (self.windows["end"][self.windows["name"] == end] > time.time() * 1e6).any():
            warn(f"The window {end} is not over yet, so links that seem to have ended may still come.")
        steps = [start, *(layers[layers.index(start) + 1 : layers.index(end)] if self.ordered else ()), end]
        unlisted, run = 0.0, self._current_run() if not self.truth and not network.rules.known else None
        if self.truth:
            cells, note = pull_cells(self.connection, network, "LINK", steps), "The links are those of the truth."
        elif run is not None and set(steps) <= set(run["layers"]):
            cells, note = pull_cells(self.connection, network, "RECONSTRUCTED", steps), "A link is a cell above 0.5."
            # In a log, every edge has a link on record, and those are what a reader would count.
            if self.ordered and run.get("unlabelled_edges") == 0 and self.on is None:
                cells["link"] &= cells["observed"]
                note = "The links are those on record. A chance under 1 allows for those that the log may have missed."
        else:
            cells, note = pull_cells(self.connection, network, "OBSERVED", steps), "The links are those on record."
            if not network.rules.known:
                unlisted = np.nan
                note += Message(
                    " Others may have been missed: a current result gives the chances, and {--known} rules it out."
                )
        found, steps_turnover = between_layers(cells, steps, unlisted)
        if len(self.layers) == 2 and run is not None and network.rules.rule.link_implies_edge and not network.partial:
            # An edge that is not in one of two layers is in the other.
            found = found.assign(
                before=found["before"].mask(found["was"] & ~found["is"], 1),
                after=found["after"].mask(found["is"] & ~found["was"], 1),
            )
        return Changes("layers", start, end, found, steps_turnover, False, notes_with_flags=[note])

    def of_runs(self, start: int | None, end: int | None) -> Changes:
        network = self.network
        network.require_result()
        end = network.run if end is None else end
        start = end - 1 if start is None else start
        if not 1 <= start < end <= network.run:
            raise InputError(
                f"Runs {start} and {end} cannot be compared. {network.name!r} has the runs 1 to {network.run}, and "
                + Message("{--from} must be the earlier one.")
            )
        steps = history.read_changes(self.connection, network, start)
        links = history.read_links(self.connection, network)

        def state(run: int) -> pd.DataFrame:
            """What each cell was before its first change since `run` or, with none, what it is now."""
            undone = steps[steps["run"] > run].rename(columns={"before": "reliability"})
            left = steps[steps["run"] <= run].rename(columns={"after": "reliability"})[::-1]
            cells = pd.concat([part[[*CELL, "reliability"]] for part in (left, undone, links)]).drop_duplicates(CELL)
            return cells.assign(link=cells["reliability"] > 0.5)

        return self._of_states("runs", str(start), str(end), state(start), state(end), "A link is a cell above 0.5.")

    def of_times(self, contents: Contents, start: int | None, end: int | None, span: str | None) -> Changes:
        """Each state holds the links that have an event in the span that begins at its time."""
        times = event_times(contents)
        length = microseconds(span, "--span") if span else None
        last = latest(times, length or 7 * DAY, DAY, quiet=True) or int(times.max())
        first_day = int(times.min()) // DAY * DAY
        after_last_day = (last // DAY + 1) * DAY

        def beside(time: int, sign: int, usual: int) -> int:
            return moved(time, span, sign, contents.rules.timezone) if span else time + sign * usual

        usual = 7 * DAY
        if end is None:
            # The last span ends with the day of the latest event or, if it is shorter than a day, with that event.
            stop = last + 1 if length and length < DAY else after_last_day
            usual = min(usual, _half(stop - first_day)) if start is None else _half(stop - start)
            end = beside(stop, -1, usual) if start is None else beside(start, 1, usual)
        start = beside(end, -1, usual) if start is None else start
        if start >= end:
            raise InputError(Message("{--from} must be earlier than {--to}."))
        stops = {first: beside(first, 1, end - start) for first in (start, end)}
        if start < first_day or stops[end] > after_last_day:
            warn(
                f"The events run from {shown(times.min())} to {shown(last)}, and the two spans from "
                f"{shown(start)} to {shown(stops[end])}. Links may seem to appear or end for that "
                + Message("reason alone. Choose other times, or a shorter {--span}.")
            )
        events, note = self._event_chances(contents)

        def state(first: int) -> pd.DataFrame:
            inside = events[(events["time"] >= first) & (events["time"] < stops[first])]
            cells = inside.groupby(CELL, as_index=False).agg(none=("none", "prod"), most=("reliability", "max"))
            cells["reliability"] = np.maximum(1 - cells["none"], cells["most"])
            return cells.assign(link=cells["reliability"] > 0.5)

        names = [f"{shown(first)}/{shown(stops[first])}" for first in (start, end)]
        return self._of_states("times", names[0], names[1], state(start), state(end), note)

    def _of_states(
        self, between: str, start: str, end: str, before: pd.DataFrame, after: pd.DataFrame, note: str
    ) -> Changes:
        cells, moves = compared(before, after), not len(self.windows)
        gone = natural_order(set(cells["layer"].unique()) - set(self.layers))
        notes = [note]
        if len(self.windows) and between == "runs":
            notes.append(
                Message(
                    "The links of a new window all appear, and those of a retired one all end. To compare two windows, "
                    "name them with {--from} and {--to}."
                )
            )
        layers = turnover(cells, [*gone, *self.layers], moves)
        return Changes(between, start, end, cells, layers, moves, notes_with_flags=notes)

    def _events(self) -> Contents:
        if not self.truth:
            return pull_evidence(self.connection, self.network)
        contents = pull(self.connection, self.network, ["edges", "links"], events=True)
        return replace(
            contents, observed=table("observed", contents.links, present=True, data=1.0), links=contents.links[:0]
        )

    def _event_chances(self, contents: Contents) -> tuple[pd.DataFrame, str]:
        """A row per event and layer that it may be in, with that `reliability` and the chance of `none`."""
        rows = all_rows(contents, keys_of(contents)).dropna(subset="time")
        bare, note = rows[rows["layer"] == ""], "A link is a pair with an event of that kind."
        parts = [rows.loc[rows["layer"] != "", [*CELL, "time"]].assign(reliability=1.0, none=0.0)]
        if len(bare) and self._current_run() is None:
            note += f" {len(bare):,} events have no kind, and are left out until the result is current."
        elif len(bare):
            period = self.network.since, self.network.until
            fit = read_fit(self.connection, self.network, to_evidence(of_period(contents, *period)))
            bare = bare[edge_positions(fit.evidence, bare["source"], bare["target"]) >= 0]
            chances = row_layers(fit, bare)[2]
            row, layer = np.nonzero(chances >= 0.001)
            said = bare[[*CELL, "time"]].iloc[row].assign(layer=pd.array(fit.evidence.layers, "str").take(layer))
            # Parallel rows each have a chance of their own. Other events share that of their edge.
            none = 1.0 if fit.row_reliability is None else 1 - chances[row, layer]
            parts.append(said.assign(reliability=chances[row, layer], none=none))
            note += f" The kinds of {len(bare):,} events are inferred."
        return pd.concat(parts, ignore_index=True), note

    def _current_run(self) -> Row | None:
        self.network = notice_edits(self.connection, self.network)
        if self.on == "reconstruction":
            self.network.require_result()
        usable = self.network.up_to_date or self.on == "reconstruction"
        return read_run(self.connection, self.network) if usable else None

    def _time(self, flag: str, text: str | None) -> int | None:
        try:
            if text in self.layers and text not in set(self.windows["name"]):
                raise InputError(text)
            return moment(flag, text, self.network.rules.timezone)
        except InputError:
            raise InputError(
                option(flag) + f" is {text!r}. Give two layers ({', '.join(self.layers[:10])}), two runs by their "
                "numbers, or two times like 2026-03-02."
            ) from None

    def _latest_window(self) -> str | None:
        """The name of the latest window. One whose time seems mistyped does not count."""
        windows, sizes = self.windows, layer_sizes(self.connection, self.network.name)
        starts = windows["start"].to_numpy(int).repeat([sizes.get(name, 1) for name in windows["name"]])
        step = int((windows["end"] - windows["start"]).max())
        return self._window(latest(starts, step, step, quiet=True))

    def _window(self, when: int | None) -> str | None:
        if when is None:
            return None
        windows = self.windows
        if (inside := windows["name"][(windows["start"] <= when) & (when < windows["end"])]).empty:
            first, last = windows["name"].iloc[[0, -1]]
            raise InputError(f"No window holds {shown(when)}. They run from {first} to {last}, where there are events.")
        return str(inside.iloc[0])

    def _run(self, when: int | None) -> int | None:
        """The run whose result was stored at this time."""
        if when is None:
            return None
        if not (made := [number for number, at in run_times(self.connection, self.network.name) if at <= when]):
            raise InputError(f"{self.network.name!r} has no events, and had no result at {shown(when)}.")
        return max(made)
