"""Match the titles of columns against the usual words for a source, a target, a layer and the other roles.

Titles are compared by their `plain` form. `subject,predicate,object` and `head,relation,tail` are triples. Two titles
like `Person1Id` and `Person2Id` are the ends if no usual pair is there.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from fnmatch import fnmatchcase

from mux_graphdb.request import Flags

ROLES = ("source", "target", "layer", "present", "weight", "count", "time")
_ALIASES = {
    "layer": "layername layerlabel layerid mode relation relationship relationtype edgetype linktype type kind channel",
    "present": "ispresent exists",
    "weight": "weights edgeweight strength value w",
    "time": "timestamp datetime date ts t unixtime unixts when",
}
ENDS = (
    "source/target from/to src/dst src/dest src/tgt src/trg source/destination source/dest origin/destination "
    "origin/dest sender/receiver sender/recipient caller/callee payer/payee ego/alter u/v i/j start/end "
    "outv/inv"
)
_ENDINGS = ("", "id", "node", "nodeid", "name", "station", "stop", "stationid", "stationname", "stopid", "stopname")
_NUMBERED = ("node", "id", "vertex", "actor", "person", "user", "gene", "protein", "station", "stop")
_PAIRS = [
    *(tuple(end + ending for end in pair.split("/")) for ending in _ENDINGS for pair in ENDS.split()),
    *((word + first, word + second) for word in _NUMBERED for first, second in ("12", "ab", ("from", "to"))),
]
# Words that head columns, though they do not tell which end or role a column has.
_USUAL = (
    "head tail subject predicate object parent child entity regulator interactor interaction author name label score "
    "amount year rel relationname category edge link network col column var unnamed"
)
_COLUMN_NAMES = {
    *ROLES,
    *_NUMBERED,
    *" ".join([_USUAL, *_ALIASES.values()]).split(),
    *(end for pair in _PAIRS for end in pair),
}
_LONG_NAMES = {name for name in _COLUMN_NAMES if len(name) > 3}
_LAYER_ENDS = "sourcelayer/targetlayer layerfrom/layerto fromlayer/tolayer layer1/layer2"
PREDICATES = ("predicate", "relation", "relationship", "rel", "property")
KEY = "(?:id|uuid|no|nr|num|number|code)?"  # the plain endings of a title of ids
_EGO = re.compile(rf"(?:networkcanvas)?(?:ego|interview|respondent|resp){KEY}")
_COUNTED = re.compile(rf"(?:{'|'.join(_NUMBERED)}|alter)([1-3]){KEY}")  # as in Person1Id
# What tells the titles of a series apart, as in friend1, Symbol A, x_name or the a.name of Cypher.
_SERIAL = r"[0-9]+|(?<=[\W_])[AaBb]$|(?<=[a-z])[AB]$|^[xy](?=[\W_])|(?:^[a-z]|\bstart|\bend)(?=\.)"
_TYPED_ID = r"\w+\.(?i:id)(?:\.1)?"  # as in Person.id. pandas adds .1 to the second column of a name.


def plain(name: str) -> str:
    """A column's name without case, blanks and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def first_column(header: list[str], *names: str) -> int | None:
    """The position of the column that has the first of these plain `names`, or None."""
    titles = list(map(plain, header))
    return next((titles.index(name) for name in names if name in titles), None)


def find_column(name: str, header: list[str]) -> int | None:
    """The position of the column of this name or, failing that, of the first whose plain name is the same."""
    if name and name in header:
        return header.index(name)
    return first_column(header, plain(name)) if plain(name) else None


def usual_pairs(header: list[str]) -> list[tuple[str, ...]]:
    """The pairs of plain titles in `header` that usually head a source and a target, the likeliest first."""
    names = set(map(plain, header))
    return [pair for pair in _PAIRS if names.issuperset(pair)]


def columns_by_role(header: list[str]) -> dict[str, list[int]]:
    """For each role, the positions of the columns that have its name or else one of its aliases."""
    names, pairs = list(map(plain, header)), usual_pairs(header)[:1] or _PAIRS
    aliases = {role: words.split() for role, words in _ALIASES.items()}
    aliases |= {"source": [pair[0] for pair in pairs], "target": [pair[1] for pair in pairs]}
    found = {}
    for role in ROLES:
        wanted = [role] if role in names else aliases.get(role, [])
        if places := [at for at, name in enumerate(names) if name in wanted]:
            found[role] = places
    return found


def has_usual_ends(header: list[str]) -> bool:
    """Whether two of these titles are known to head a source and a target."""
    return bool(usual_pairs(header) or triple_roles(header) or paired_titles(header))


def are_usual_ends(titles: list[str]) -> bool:
    """Whether the two `titles` are those of ends of one kind, such as from and to."""
    return bool(usual_pairs(titles) or triple_roles([*titles, "relation"]))


def paired_titles(header: list[str]) -> list[int]:
    """The positions of the only two titles like Person.id and Firm.id, or like Person1Id and Person2Id."""
    if len(typed := [at for at, name in enumerate(header) if re.fullmatch(_TYPED_ID, name)]) == 2:
        return typed
    counted = {at: match[1] for at, name in enumerate(header) if (match := _COUNTED.fullmatch(plain(name)))}
    stems = {plain(header[at]).replace(digit, "") for at, digit in counted.items()}
    return list(counted) if list(counted.values()) == ["1", "2"] and len(stems) == 1 else []


def layer_end_columns(header: list[str]) -> list[int]:
    """The positions of the two columns in which a multilayer list names the layer of each end, if it is one."""
    names, pairs = list(map(plain, header)), (pair.split("/") for pair in _LAYER_ENDS.split())
    return next(([names.index(name) for name in pair] for pair in pairs if set(pair) <= set(names)), [])


def is_ego_column(title: str) -> bool:
    """Whether a column of this `title` names the egos, the respondents of an egocentric survey."""
    return _EGO.fullmatch(plain(title)) is not None


def triple_roles(header: list[str]) -> dict[str, int]:
    """The positions of the source, target and layer of a knowledge graph's triples, or nothing if these are none."""
    names = [re.sub(r"(?:id|name|entity)$", "", plain(str(name))) for name in header]
    layers = [names.index(name) for name in PREDICATES if name in names]
    if layers and not usual_pairs(header):
        for source, target in (("subject", "object"), ("head", "tail")):
            if source in names and target in names:
                return {"source": names.index(source), "target": names.index(target), "layer": layers[0]}
    return {}


def is_column_name(word: str) -> bool:
    """Whether `word` is a usual title of a column."""
    name = plain(word)
    return len(name) > 1 and (name in _COLUMN_NAMES or re.sub(r"(?:[0-9ab]|id|name)$", "", name) in _LONG_NAMES)


def matching_columns(name: str, header: list[str]) -> list[int]:
    """The columns of this name; failing that, those that it fits as a pattern with *, or by their plain names."""
    if exact := [at for at, title in enumerate(header) if title == name]:
        return exact
    if "*" in name:
        return [at for at, title in enumerate(header) if title and fnmatchcase(title.casefold(), name.casefold())]
    return [at for at, title in enumerate(header) if plain(title) == plain(name) != ""]


def likely_ends(top: list[str], unfit: Collection[str] = ()) -> dict[str, Flags]:
    """The likely answers to which columns are the ends, given the titles `top`. The `unfit` ones are no ends."""
    titles = [name for name in top if re.fullmatch(r"[^,=*]*[^\W\d][^,=*]*", name) and plain(name) not in unfit]
    twice = titles[:2] if len(set(titles[:2])) == 1 else []
    row_id = titles[:1] if len(titles) > 2 and plain(titles[0]) == "id" else []  # That one may only number the rows.
    titles = titles[len(row_id) :]
    series: dict[str, list[str]] = {}
    for name in titles:
        if marks := list(re.finditer(_SERIAL, bare := name.lstrip("#"))):
            series.setdefault(f"{bare[: marks[-1].start()]}*{bare[marks[-1].end() :]}", []).append(name)
    series = {
        pattern: names
        for pattern, names in series.items()
        if len(pattern) > 2 and (len(names) == 2 or (len(names) > 2 and re.search("[0-9]", names[0])))
    }
    alone = [name for name in titles if not any(name in names for names in series.values())] or row_id
    longest = max(series.values(), key=len, default=[])
    keys = [name for name in titles if re.search(r"[\W_](?i:id)$|[a-z]I[Dd]$", name)]
    ends, answers = (twice or longest or (keys if len(keys) > 1 else titles))[:2], {}
    several = alone and longest and re.search("[0-9]", longest[0])
    if len(ends) == 2 and not (several and len(longest) > 2):
        answers = as_ends(*ends)
    if several:
        targets = ",".join(f"target={pattern}" for pattern, names in series.items() if len(names) == len(longest))
        answers["each row names several nodes"] = {"columns": f"source={alone[0]},{targets}"}
    return answers


def as_ends(source: str, target: str) -> dict[str, Flags]:
    """The answer that these two titles are those of the ends."""
    return {f"{source!r} and {target!r} are the ends": {"columns": f"source={source},target={target}"}}
