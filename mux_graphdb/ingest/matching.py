"""Record linkage: which rows of an import, of a caller's table or of a sheet are the same as stored rows.

Equal rows within one file are separate records, but equal rows in different files are the same record. A row without a
layer matches a labelled row with its values.

A person's answer on a row is stored apart from the data, and overrides the row's layer whenever rows are read. It is a
copy of the row with its `mark`, and with the layer as `answer`. If the row gains an attribute, its mark changes, and
the answer is then matched by id or by values.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, ask, warn
from mux_graphdb.ingest.edge_rows import typed_alike, typed_attributes
from mux_graphdb.ingest.keys import pair_names, places
from mux_graphdb.messages import Message
from mux_graphdb.network import Bools, Ints
from mux_graphdb.network.arrays import Hashes, mix
from mux_graphdb.network.names import respelled
from mux_graphdb.network.row_identity import copies, counterparts, first_of, pair_off, row_hashes
from mux_graphdb.network.tables import CELL, LinkTable, attribute_columns, table
from mux_graphdb.request import MergeOptions

EVENT = ["layer", "time"]
_LINK_TABLE_SHARE = 0.9  # In a link table, at least this share of the labels repeat the row that declares their edge.
_CorrectionTest = Callable[[pd.DataFrame, pd.DataFrame], Bools]  # See `corrections`.


def distinct_rows(rows: pd.DataFrame, parallel: bool) -> pd.DataFrame:
    """Deduplicate an import's `rows`: each is kept as often as the file that has it most often.

    Only an individual record (`own`) or a row with a weight can count twice. An undirected edge that is listed both
    ways is one. The new column `apart` marks unlabelled rows that equal a labelled one, but are a separate record.
    """
    attributes, bare = attribute_columns(rows), (rows["layer"] == "").to_numpy()
    values = row_hashes(rows, ["time", "weight", "id", *attributes])
    counts = (rows["own"] | rows["weight"].notna()).to_numpy() & (rows["id"] == "").to_numpy()
    file = pd.Index(values + mix((2 * rows["origin"] + rows["backward"]).to_numpy(np.uint64)))
    same = values + mix(row_hashes(rows, ["layer", "present", "answer", "truth", "synced"]))
    copy = copies(mix(file.to_numpy()) + same) * counts
    apart = np.zeros(len(rows), bool)
    if (labelled := ~bare & rows["own"].to_numpy()).any() and bare.any():
        repeating = pd.Series(file[labelled].isin(file[bare])).groupby(rows["origin"].to_numpy()[labelled]).mean()
        apart = (rows["origin"].map(repeating) <= _LINK_TABLE_SHARE).to_numpy() | (
            rows["time"].isna().to_numpy() & parallel
        )
        before = file[labelled].value_counts().reindex(file, fill_value=0).to_numpy(np.uint64) * (apart & bare & counts)
        copy += before
        once = labelled & ~pd.Index(mix(same) + copy).duplicated()
        apart = (before > 0) & (copy >= pd.Index(values[once]).value_counts().reindex(values, fill_value=0).to_numpy())
    rows = rows.assign(apart=apart)
    return rows[~pd.Index(mix(same) + copy).duplicated()]


def merge_rows(
    stored: pd.DataFrame, new: pd.DataFrame, corrects: _CorrectionTest | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Merge the `new` rows into the `stored` ones. Return all rows, and the stored ones that were corrected.

    A new row that matches a stored one adds only its label, and values that were blank. Rows with an id replace the
    stored rows of that id. If a row has the ends, layer and time of a stored one but other values, `corrects` decides
    whether it replaces that one. Without that test, it is added.
    """
    if stored.empty or new.empty:
        return pd.concat([stored, new], ignore_index=True), stored.iloc[:0]
    stored, new = typed_alike(stored, new)
    attributes, values = attribute_columns(new), _shared_values(stored, new)
    at, free = np.full(len(new), -1), np.ones(len(stored), bool)

    def match(columns: list[str], ours: pd.Series | Bools, theirs: pd.Series | Bools) -> None:
        candidates, seeking = np.flatnonzero(free & ours), np.flatnonzero((at < 0) & theirs)
        if len(candidates) and len(seeking):
            found = counterparts(stored.iloc[candidates], new.iloc[seeking], columns)
            at[seeking[found >= 0]] = candidates[found[found >= 0]]
            free[at[at >= 0]] = False

    has_id = (new["id"] != "").to_numpy()
    named, unnamed = stored["id"].isin(new["id"][has_id]).to_numpy(), (stored["id"] == "").to_numpy() | ~has_id.any()
    old_bare, new_bare = ((part["layer"] == "").to_numpy() for part in (stored, new))
    old_plain, new_plain = (part[attributes].isna().all(axis=1).to_numpy() for part in (stored, new))
    plain, every = [name for name in values if name not in attributes], np.ones(len(new), bool)
    # The passes go from the strictest comparison to the loosest, which ignores attributes that one side lacks.
    for columns, ours, seeking in (
        (["id", *values], named, has_id),
        (values, unnamed, every),
        (plain, unnamed & old_plain, every),
        (plain, unnamed, new_plain),
    ):
        match(["layer", *columns], ours, seeking)
        # Rows of which only one has a label are the same if they share more than their ends.
        theirs = seeking & (new["time"].notna().to_numpy() | (columns != plain))
        match(columns, ours & old_bare, theirs)
        match(columns, ours, theirs & new_bare)
    unchanged = ~free
    match(["id"], named, has_id)
    if corrects and (free & unnamed).any():
        candidates = free & unnamed & ~named
        clashing = np.isin(row_hashes(new, EVENT), row_hashes(stored[candidates], EVENT)) & (at < 0)
        if clashing.any():
            repeats = new["origin"].isin(new["origin"][at >= 0])
            clashing[clashing] = corrects(stored[candidates], new.assign(repeats=repeats)[clashing])
            match(EVENT, candidates, clashing)

    # A blank leaves a stored value as it is.
    former, later = stored.iloc[at[at >= 0]].reset_index(drop=True), new[at >= 0].reset_index(drop=True)
    texts = {name: later[name].mask(later[name] == "", former[name]) for name in ("layer", "id")}
    flags = {"declares": former["declares"] | later["declares"], "synced": former["synced"] & later["synced"]}
    later = later.fillna(former[["time", "weight", *attributes]]).assign(**texts, **flags)
    rows = pd.concat([stored[free & ~named], later, new[at < 0]], ignore_index=True)
    return rows, stored[~unchanged & (~free | named)]


def corrections(request: MergeOptions, origins: list[str], stored: pd.DataFrame, rows: pd.DataFrame) -> Bools:
    """Decide which `rows` correct a `stored` row with their ends, layer and time, and which are additional.

    `--changed-rows` decides first. A row of a file that was imported before is treated as it was then (`corrects`). If
    the network already has rows that share ends, layer and time, a row is additional, unless its file also `repeats`
    stored rows, as a corrected export would. Otherwise the network's setting decides, or the user is asked.
    """
    said = request.changed_rows or ("correct" if request.lasting else None)
    corrects = pd.Series(said == "correct", rows.index) if said else rows["corrects"].astype("boolean")
    corrects = corrects.astype("boolean").mask(corrects.isna() & ~rows["repeats"] & request.has_repeats, False)
    if corrects.isna().any() and request.usual_changed_rows is None:
        cause = f"{corrects.isna().sum():,} row(s) have the ends, layer and time of a stored row, and other values. "
        cause += Message("If a column tells such rows apart, name it with {--row-id}.")
        answers = {"they are further rows": {"changed_rows": "add"}, "they correct it": {"changed_rows": "correct"}}
        ask(cause, answers, [_first_row_in_words(rows[corrects.isna()], origins)])
    corrects = corrects.fillna(request.usual_changed_rows == "correct").to_numpy(bool)
    events, clashing = pd.Index(row_hashes(rows[corrects], EVENT)), pd.Index(row_hashes(stored, EVENT))
    if (unclear := (clashing.value_counts()[events] > events.value_counts()[events]).to_numpy()).any():
        cause = Message(
            " would correct one of several stored rows with its ends, layer and time. Retract the wrong one with "
            "{--remove}, and add this one with {--changed-rows add}."
        )
        raise InputError(_first_row_in_words(rows[corrects][unclear], origins) + cause)
    return np.asarray(corrects)


def remove_rows(stored: pd.DataFrame, gone: pd.DataFrame, by_values: bool) -> tuple[pd.DataFrame, Bools]:
    """Remove the rows that are `gone` from `stored`, comparing values too if `by_values`, and say which were found.

    A row that was imported both with and without its label stays until both forms are removed.
    """
    stored, gone = typed_alike(stored, gone)
    forms = pd.concat([stored[stored["layer"] != ""], stored[stored["declares"]].assign(layer="")])
    columns = ["layer", *_shared_values(stored, gone)] if by_values else EVENT
    # If stored rows differ only in values that the removal does not give, one copy of each is removed.
    ours = mix(row_hashes(forms, columns)) + copies(row_hashes(forms, [*EVENT, "weight", *attribute_columns(gone)]))
    theirs = mix(row_hashes(gone, columns)) + copies(row_hashes(gone, columns))
    by_id = gone["id"].isin(stored["id"][stored["id"] != ""]).to_numpy()
    lost = forms[np.isin(ours, theirs[~by_id]) | forms["id"].isin(gone["id"][by_id]).to_numpy()]
    left = stored.assign(
        layer=stored["layer"].mask(stored.index.isin(lost.index[lost["layer"] != ""]), ""),
        declares=stored["declares"] & ~stored.index.isin(lost.index[lost["layer"] == ""]),
    )
    return left[left["declares"] | (left["layer"] != "")], by_id | np.isin(theirs, ours)


def _shared_values(stored: pd.DataFrame, new: pd.DataFrame) -> list[str]:
    """The columns to compare: the time, and the values that both sides give."""
    columns = ["weight", *attribute_columns(new)]
    return ["time", *(name for name in columns if new[name].notna().any() and stored[name].notna().any())]


def _first_row_in_words(rows: pd.DataFrame, origins: list[str]) -> str:
    first = rows.astype({"origin": int, "line": int}).sort_values(["origin", "line"]).head(1)
    return f"{places(first, origins).item()}: {pair_names(first).item()}"


def value_columns(rows: pd.DataFrame) -> list[str]:
    """The columns in which some row has a value. A weight of 1 counts as none."""
    columns = [name for name in ("time", *attribute_columns(rows)) if rows[name].notna().any()]
    return [*columns, "weight"] if (rows["weight"].fillna(1) != 1).any() else columns


def by_id(stored: pd.DataFrame, ids: pd.Series) -> Ints:
    """For each of the `ids`, the position of the `stored` row that has it, or -1."""
    named = np.flatnonzero(stored["id"] != "")
    return np.append(named, -1)[first_of(stored["id"].array[named], ids.array)]


def _shared_hashes(stored: pd.DataFrame, rows: pd.DataFrame) -> tuple[Hashes, Hashes, bool]:
    """Hash both tables' rows by their ends and the values that both give, and say whether those are all."""
    wanted = value_columns(stored)
    given = [*attribute_columns(rows), *(name for name in ("time", "weight") if rows[name].notna().any())]
    columns = [name for name in wanted if name in given]
    stored, rows = typed_alike(stored[[*CELL, *columns]], rows[[*CELL, *columns]])
    return row_hashes(stored, columns), row_hashes(rows, columns), columns == wanted


def find_rows(stored: pd.DataFrame, rows: pd.DataFrame) -> Ints:
    """For each of the `rows`, the position of the `stored` one with its id, or else with its ends and values, or -1.

    Among equal stored rows, one with the same label is preferred, and then one that is not matched yet. A row gets -1
    if its candidates differ only in values that it does not give.
    """
    at = by_id(stored, rows["id"])
    if not len(rest := np.flatnonzero(at < 0)):
        return at
    rows = rows.iloc[rest]
    ours, theirs, whole = _shared_hashes(stored, rows)
    labelled = [mix(hashes) + row_hashes(part, ["layer"]) for hashes, part in ((ours, stored), (theirs, rows))]
    found = pair_off(*labelled)
    free = np.delete(np.arange(len(stored)), found[found >= 0])
    # Several rows may match one stored label, since labels without values are stored only once.
    again = (found < 0) & (rows["layer"] != "").to_numpy()
    found[again] = first_of(labelled[0], labelled[1][again])
    found[found < 0] = np.append(free, -1)[pair_off(ours[free], theirs[found < 0])]
    found[found < 0] = first_of(ours, theirs[found < 0])
    if not whole:
        unclear = pd.Series(row_hashes(stored)).groupby(ours).transform("nunique").to_numpy() > 1
        found[unclear[found]] = -1
    at[rest] = found
    return at


def with_answers(rows: pd.DataFrame, answers: pd.DataFrame, layers: list[str]) -> pd.DataFrame:
    """`rows` with the layers of the `answers`, marked as `answered`. The column `given` keeps the data's layer."""
    layer, answered = rows["layer"].copy(), np.zeros(len(rows), bool)
    if len(answers):
        at = _rows_of(rows, answers)
        held = (at >= 0) & answers["answer"].isin(layers).to_numpy()
        layer.iloc[at[held]], answered[at[held]] = answers["answer"].array[held], True
    return rows.assign(layer=layer, given=rows["layer"], answered=answered)


def as_given(rows: pd.DataFrame) -> pd.DataFrame:
    """The reverse of `with_answers`: the rows as the user's own tables have them."""
    return rows.assign(layer=rows["given"])


def changed_cells(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cells that become links through the answers on `rows`, and those that lose their last labelled row."""
    answered = rows[rows["answered"]]
    former = as_given(answered).query("layer != ''")[CELL].drop_duplicates()
    left = pd.MultiIndex.from_frame(former).isin(pd.MultiIndex.from_frame(rows[CELL])) if len(former) else []
    return answered[CELL].drop_duplicates(), former[~np.asarray(left, bool)]


def answers_after(answers: pd.DataFrame, rows: pd.DataFrame, sheet: pd.DataFrame, removing: bool) -> pd.DataFrame:
    """The stored `answers` on the network's `rows`, once those of a `sheet` are added or, if `removing`, removed."""
    at = first_of(rows["mark"], sheet["mark"]) if len(rows) else np.full(len(sheet), -1)
    former = _rows_of(rows, answers) if len(answers) and len(rows) else np.full(len(answers), -1)
    named = np.isin(former, at[at >= 0]) | (answers["mark"].isin(sheet["mark"]) if len(answers) else False)
    if removing:
        return answers[~named].reset_index(drop=True)
    if (at < 0).any():
        cause = f"{(at < 0).sum():,} answer(s), such as that in {sheet['place'][at < 0].iloc[0]}, are on rows that"
        if (at < 0).all():
            raise InputError(f"{cause} the network does not have. Is the sheet that of another network?")
        warn(f"{cause} have changed or gone since the sheet was made, and are left out.")
    new = rows.iloc[at[at >= 0]][[*CELL, "time", "weight", "id", *attribute_columns(rows), "mark"]]
    new = new.assign(answer=sheet["layer"].array[at >= 0])
    found = pd.concat([answers[~named], new], ignore_index=True) if len(answers) else new
    return typed_attributes(found).sort_values("mark", ignore_index=True)


def _rows_of(rows: pd.DataFrame, answers: pd.DataFrame) -> Ints:
    """For each of the `answers`, the position of its row, or -1."""
    at = first_of(rows["mark"], answers["mark"])
    if (at < 0).any() and len(free := np.delete(np.arange(len(rows)), at[at >= 0])):
        lost, others = answers[at < 0], rows.iloc[free]
        found = find_rows(others, lost)
        # A row with another id is another row, whatever its values.
        ours, theirs = others["id"].to_numpy(object)[found], lost["id"].to_numpy(object)
        at[at < 0] = np.where((found >= 0) & ((ours == theirs) | (ours == "") | (theirs == "")), free[found], -1)
    return at


def with_known_layers(lines: pd.DataFrame, layers: Sequence[str]) -> pd.DataFrame:
    """The distinct `lines` of sheets, with each layer spelled as one of the `layers`. Other layers are refused."""
    spelled = respelled(LinkTable(table("rows", layer=lines["layer"])), [], layers).rows["layer"]
    lines = lines.assign(layer=spelled.array).drop_duplicates(["mark", "layer"])
    if len(unknown := lines[~lines["layer"].isin(layers)]):
        advice = Message("Write one of {layers}, or add it with {--layers}.", layers=", ".join(layers[:30]))
        raise InputError(f"{unknown['place'].iloc[0]}: there is no layer {unknown['layer'].iloc[0]!r}. " + advice)
    if len(twice := lines[lines["mark"].duplicated()]):
        raise InputError(f"{twice['place'].iloc[0]}: this row has been given another layer above. Keep one of the two.")
    return lines.reset_index(drop=True)
