"""What changed, against plain pandas."""

import uuid
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from mux_graphdb.store import history
from tests.helpers import PUBLISHED, frame, needs_published, refused

CELL, START = ["source", "target", "layer"], pd.Timestamp("2026-03-02")


def cells(table):
    ends = np.sort(table[["source", "target"]].to_numpy(str))
    return set(zip(*ends.T.tolist(), table["layer"], strict=True)) if len(table) else set()


def gained_and_lost(found):
    """With each move taken apart again."""
    found = pd.DataFrame(found, columns=[*CELL, "change", "former_layer"])
    left = found[found["change"] == "moved"].assign(layer=lambda moved: moved["former_layer"])
    return cells(found[found["change"] != "ended"]), cells(found[found["change"] == "ended"]) | cells(left)


def between(table, first, second):
    pairs = [{cell[:2] for cell in cells(table[table["layer"] == layer])} for layer in (first, second)]
    return {(*pair, second) for pair in pairs[1] - pairs[0]}, {(*pair, first) for pair in pairs[0] - pairs[1]}


@needs_published
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("college_weeks", ["--known"]),
        ("highschool2012_days", ["--truth"]),
        ("malawi_village", []),
        ("sfhh_hours", ["--known"]),
    ],
)
def test_changes_between_real_windows(db, mux, net, name, flags):
    file = PUBLISHED.parent / "timed" / f"{name}.csv"
    table = pd.read_csv(file, dtype=str)
    layers = sorted(table["layer"].unique())
    mux("import", net, file, *flags)
    for first, second in ((layers[1], layers[2]), (layers[0], layers[-1])):
        found = mux("changes", net, "--from", first, "--to", second, "--json").json
        assert gained_and_lost(found) == between(table, first, second)
        if "--truth" not in flags and db.show(net)["status"] == "new":
            mux("reconstruct", net)
    assert {row["chance"] for row in found} == {1} if flags else min(row["chance"] for row in found) < 1
    turnover = db.changes(net, layers[0], layers[-1]).turnover
    assert turnover["after"].tolist() == [len(cells(table[table["layer"] == layer])) for layer in layers[1:]]
    assert turnover["ended"].tolist() == [len(between(table, *pair)[1]) for pair in pairwise(layers)]
    if "--known" in flags:
        asked = {"network": net, "first": layers[0], "second": layers[-1]}
        assert gained_and_lost(db.query("layer_changes", asked)) == between(table, layers[0], layers[-1])


EVENT = st.tuples(st.sampled_from(["ab", "ba", "ac", "cd", "de"]), st.sampled_from(["call", "sms"]), st.integers(0, 7))
DELIVERY = st.tuples(
    st.sampled_from(["add"] * 3 + ["again", "mistyped", "correct", "retract"]), st.lists(EVENT, min_size=1, max_size=5)
)


def as_table(events, weight=1.0, years=0):
    rows = [(*ends, kind, START + pd.DateOffset(years=years, days=day), weight) for ends, kind, day in events]
    return pd.DataFrame(rows, columns=[*CELL, "time", "weight"])


def canonical(table):
    table = table.copy()
    table[["source", "target"]] = np.sort(table[["source", "target"]].to_numpy(str))
    return table.drop_duplicates([*CELL, "time"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mux_graphdb.MuxWarning")
def test_a_dirty_stream_gives_what_pandas_does(db):
    @settings(max_examples=settings().max_examples // 2, suppress_health_check=[*HealthCheck], phases=[Phase.generate])
    @given(st.lists(DELIVERY, min_size=2, max_size=6))
    def check(deliveries):
        net, key, first = f"stream-{uuid.uuid4().hex[:8]}", [*CELL, "time"], as_table(deliveries[0][1])
        held, lasting, states = as_table([]), {}, []
        for action, events in [("add", deliveries[0][1]), *deliveries]:
            table = (
                first
                if action == "again"
                else as_table(events, 5.0 if action == "correct" else 1.0, 36 * (action == "mistyped"))
            )
            flags = {"remove": True} if action == "retract" else {"keep": "5d"}
            table = canonical(table)
            db.import_links(net, table, known=True, lasting=action in ("correct", "retract"), **flags)
            names = list(table[key].itertuples(index=False))
            if action in ("correct", "retract"):
                lasting |= dict.fromkeys(names, 5.0 if action == "correct" else np.nan)
            table["weight"] = [lasting.get(name, 1.0) for name in names]
            held = pd.concat([table, held] if len(held) else [table]).drop_duplicates(key).dropna()
            if action != "retract" and (real := held["time"] < "2060").any():
                held = held[(held["time"] > held["time"][real].max() - pd.Timedelta("5D")) | (held["weight"] == 5)]
            if len(held):
                db.reconstruct(net)
                states.append(cells(held))
        query = "MATCH (a {network: $net})-[r:OBSERVED]->(b) RETURN a.id, b.id, r.layer, r.weight"
        stored = sorted(list(row.values()) for row in db.query(query, {"net": net}))
        assert stored == held.groupby(CELL, as_index=False)["weight"].sum().to_numpy().tolist()
        if len(held):
            for start, end in ((1, len(states)), (len(states) - 1, len(states)), (1, 2)):
                before, after = states[start - 1], states[end - 1]
                found = db.changes(net, start, end).links
                assert gained_and_lost(found) == (after - before, before - after)
                named = db.query("changes", {"network": net, "since": start, "until": end}).to_frame()
                assert named[[*CELL, "change"]].to_numpy().tolist() == found[[*CELL, "change"]].to_numpy().tolist()
            day = (held["time"] - START).dt.days
            before, after = cells(held[day.between(2, 4)]), cells(held[day.between(5, 7)])
            times = {"since": "2026-03-04", "until": "2026-03-07"}
            assert gained_and_lost(db.changes(net, *times.values()).links) == (after - before, before - after)
            assert gained_and_lost(db.query("time_changes", {"network": net, **times})) == (
                after - before,
                before - after,
            )
        db.drop(net)

    check()


@pytest.mark.slow
def test_a_run_counts_the_links_that_came_and_went_and_keeps_them_for_a_while(db, mux, net, monkeypatch):
    monkeypatch.setattr(history, "KEPT_RUNS", 2)
    for rows in ("a,b,x b,c,x c,d,y e,f,y", "a,b,y b,c,x a,c,x c,d,y"):
        db.import_links(net, frame(f"source,target,layer {rows}"), known=True, replace=True)
        said = mux("reconstruct", net).out
    assert "4 links changed side since the former result: 2 appeared and 2 ended" in said
    found = mux("changes", net, "--json", "--plot", "turnover.png").json
    assert [(row["source"], row["layer"], row["change"], row["former_layer"], row["chance"]) for row in found] == [
        ("a", "y", "moved", "x", 1),
        ("a", "x", "appeared", None, 1),
        ("e", "y", "ended", None, 1),
    ]
    assert db.changes(net).turnover.to_numpy().tolist() == [
        ["x", 2, 2, 1, 0, 0, 1, 2 / 3],
        ["y", 2, 2, 0, 1, 1, 0, 2 / 3],
    ]
    db.reconstruct(net)
    assert (len(db.changes(net).links), len(db.changes(net, 1).links)) == (0, 3)
    db.reconstruct(net)
    with refused("begins at run 2"):
        db.changes(net, 1)
    assert db.query("MATCH (c:MuxChanges) RETURN count(c) AS count")[0]["count"] == 2
    with refused("two layers .x, y., two runs"):
        db.changes(net, "x", "z")


def test_who_is_rising_in_which_kind_is_one_command(db, mux, net):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(100, size=(2000, 2)), columns=["source", "target"]).astype(str)
    table = table.assign(
        kind=rng.choice(["call", "sms"], 2000), time=START + pd.to_timedelta(rng.integers(14, size=2000), "D")
    )
    star = pd.DataFrame({"source": "7", "target": np.arange(50, 90).astype(str), "kind": "sms", "time": "2026-03-12"})
    db.import_links(net, pd.concat([table, star.astype({"time": table["time"].dtype})]), known=True)
    for flags in ([], ["--span", "1w"], ["--from", "2026-03-02", "--to", "2026-03-09"]):
        found = mux("changes", net, "--nodes", "--json", *flags).json
        assert [(row["node"], row["layer"], row["change"]) for row in found] == [("7", "sms", "rises")]


def test_neither_a_mistyped_window_nor_a_span_without_data_passes_for_a_change(db, mux, net):
    days = pd.DataFrame({"source": "hub", "target": range(90), "time": START + pd.to_timedelta(np.arange(90) % 3, "D")})
    days.loc[0, "time"] = START + pd.Timedelta("12D")
    db.import_links(net, days, window="1d", known=True)
    assert (db.changes(net).start, db.changes(net).end) == ("2026-03-03", "2026-03-04")
    db.import_links("kinds", days.assign(layer="call"), known=True)
    assert db.changes("kinds").end == "2026-03-04/2026-03-05"
    assert "Warning" not in mux("changes", "kinds").err
    assert "for that reason alone" in mux("changes", "kinds", "--from", "2026-03-02", "--to", "2026-03-04").err


def test_inferred_changes_have_their_chances(db, net):
    db.generate(net, "degrees", 200, cosine=0.3)
    db.observe(net, 0.2)
    q = db.reconstruct(net).links.pivot(index=["source", "target"], columns="layer", values="reliability")
    true = gained_and_lost(db.changes(net, "layer1", "layer2").links)
    found = db.changes(net, "layer1", "layer2", on="reconstruction").links
    assert len(found) == ((q["layer1"] > 0.5) != (q["layer2"] > 0.5)).sum()
    right = sum(len(said & real) for said, real in zip(gained_and_lost(found), true, strict=True))
    assert found["chance"].mean() == pytest.approx(right / len(found), abs=0.06)
