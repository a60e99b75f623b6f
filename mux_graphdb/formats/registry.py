"""The name, endings and signature of every format, for recognition, `--format` and the table in docs/formats.md.

The readers are listed in `formats.reading`. They are not imported here, so that the help does not wait for pandas.
"""

from __future__ import annotations

from typing import NamedTuple

from mux_graphdb.errors import InputError, check_choice
from mux_graphdb.messages import option


class Format(NamedTuple):
    name: str
    title: str
    suffixes: str = ""
    signature: str | None = None  # a pattern that matches at the start of a file's text only in this format


_MPX = r"#[ \t]*(?:(?:VERSION|TYPE)(?:[ \t]+\S+)?|LAYERS|ACTORS|VERTICES|NODES|EDGES|[A-Z]+ ATTRIBUTES)[ \t]*\n"
_NODE_LINK = r'(?s)(?![^\n]*\}\s*\n\s*\{)\{.*"(?:nodes|links|edges|elements)"\s*:\s*\['
_NODE_LINK += r'|(?![^\n]*\}\s*\n\s*\{)\{\s*"[^"]*"\s*:\s*\[\s*\{'  # lists of objects under other names
_NODE_LINK += r'|\{[^\n]*"type":\s*"node"[^\n]*"labels":\s*\[|\{[^\n]*"start":\s*\{'  # the lines of Neo4j's APOC
_NODE_LINK += r'|\[\s*\{\s*"(?:group"\s*:\s*"(?:nodes|edges)"|data"\s*:\s*\{[^{}]*"(?:id|source)")'  # Cytoscape.js
_NODE_LINK += r'|\[\s*\{[^{}]*"labels":\s*\[[\s\S]{0,2000}?"type":\s*"node"'  # Memgraph
_PAJEK = r"(?i)(?:[%#].*\n\s*)*+\*(?:vertices\s+[0-9]|network\b|(?:vertices|intra|multilayer|multiplex)[ \t]*\n)"
_GML = r"(?:(?:#|Creator\b|Version\b).*\n\s*)*+graph\s*\["
_DL = r"(?i)dl(?:[ \t]*\n\s*|[ \t,]+)(?:n[rcm]?[\s=]+[0-9]|format\b)"
_NEO4J = r'(?:.*[,;|\t])?"?[^,;|\t\n]{0,200}:(?:START_)?ID(?:\([^)\n]*\))?(?:\{[^}\n]*\})?"?[,;|\t\n]'

REGISTRY = (
    Format("csv", "delimited text", ".csv .txt .dat .edgelist"),
    Format("tsv", "delimited text", ".tsv .tab"),
    Format("xlsx", "Excel: link tables or matrices", ".xlsx .xlsm"),
    Format("parquet", "Parquet", ".parquet .pq"),
    Format("nodelink", "JSON of NetworkX, D3, Cytoscape.js, graphology and APOC", ".cyjs", _NODE_LINK),
    Format("jsonl", "JSON Lines, or a JSON list of links", ".jsonl .ndjson .json", r'\{"|\[\{"|\[\n'),
    Format("matrix", "an adjacency matrix as delimited text"),
    Format("edges", "the edge lists of muxViz and CoMuNe", ".edges"),
    Format("muxviz", "a muxViz configuration"),
    Format("mpx", "multinet and uunet", ".mpx", _MPX),
    Format("graphml", "GraphML", ".graphml", r"(?s)(?=<).*<(?:\w+:)?graphml"),
    Format("gexf", "GEXF, of Gephi", ".gexf", r"(?s)(?=<).*<(?:\w+:)?gexf"),
    Format("gml", "GML", ".gml", _GML),
    Format("pajek", "Pajek, and Infomap's multilayer form of it", ".net .paj", _PAJEK),
    Format("dl", "UCINET DL", ".dl", _DL),
    Format("adjlist", "an adjacency list", ".adjlist .adj"),
    Format("sif", "SIF, of Cytoscape", ".sif"),
    Format("mtx", "Matrix Market", ".mtx", r"(?i)%%?MatrixMarket"),
    Format("konect", "KONECT", ".konect", r"%[ \t]*(?:sym|asym|bip)(?:[ \t]+[\w-]+)*[ \t]*\n"),
    Format("gtfs", "GTFS timetables"),
    Format("netzschleuder", "Netzschleuder's CSV archive"),
    Format("neo4j", "CSV with the headers of neo4j-admin", "", _NEO4J),
    Format("sociopatterns", "`time source target`, with no header"),
    Format("snap", "`source target time`, with no header"),
)
FORMATS = {format.name: format for format in REGISTRY}
SUFFIXES = {suffix: format.name for format in REGISTRY for suffix in format.suffixes.split()}
FORMAT_HELP = f"One of {', '.join(FORMATS)}. Default: by the content and the name."
_SYNONYMS = {"excel": "xlsx", "json": "jsonl", "ndjson": "jsonl", "multinet": "mpx", "ucinet": "dl", "net": "pajek"}

# Formats that are known and not read: the title, the endings, and a pattern for the start of the text.
UNREAD = (
    ("Graphviz DOT", ".dot .gv", r'(?:strict\s+)?(?:di)?graph(?:\s+[\w"]+)?\s*\{'),
    ("GDF", ".gdf", r"(?i)nodedef>"),
    ("Netdraw VNA", ".vna", r"(?i)\*(?:node|tie) data"),
    ("Tulip TLP", ".tlp", r'\(tlp "'),
    ("XGMML", ".xgmml", r"(?s)(?=<).*XGMML"),
    ("GXL", ".gxl", r"(?s)(?=<).*<gxl"),
    ("Cytoscape CX", ".cx .cx2", r'\[\s*\{\s*"(?:numberVerification|CXVersion)"'),
    ("a Cytoscape session", ".cys", None),
    ("a Gephi project", ".gephi", None),
    ("graph-tool's binary format", ".gt", "\u26fe gt"),
    ("UCINET's binary format", ".##h .##d", None),
    ("LEDA", ".gw .lgr", r"LEDA\.GRAPH"),
    ("graph6 or sparse6", ".g6 .s6", r">>(?:graph|sparse)6<<"),
    ("RDF", ".ttl .rdf .owl", r"@prefix\s"),
    ("R data", ".rds .rdata .rda", r"RD[XA][23]\n"),
    ("MATLAB data", "", r"MATLAB [0-9.]+ MAT-file"),
    ("NumPy data", ".npy .npz", None),
    ("HDF5", ".h5 .hdf5", None),
    ("a Python pickle", ".pkl .pickle .gpickle", None),
    ("Arrow or Feather", ".feather .arrow", r"ARROW1"),
    ("an old Excel workbook", ".xls", None),
    ("an OpenDocument spreadsheet", ".ods", None),
    ("Stata or SPSS data", ".dta .sav", None),
    ("an SQLite database", ".sqlite", r"SQLite format 3"),
    ("a 7z or RAR archive", ".7z .rar", r"Rar!\x1a"),
)


def format_name(given: str) -> str:
    """The registry's name for the value of `--format`. Raises `InputError` if there is none."""
    name = _SYNONYMS.get(given.lower(), given.lower())
    for title, suffixes, _ in UNREAD:
        if f".{name}" in suffixes.split():
            raise unread(option("--format", given), title)
    check_choice("--format", name, tuple(FORMATS))
    return name


def unread(what: str, title: str) -> InputError:
    """The refusal of `what`, which is in the known format `title`."""
    return InputError(what + f" is {title}, which mux does not read. Save the network as CSV or GraphML.")


def format_table() -> str:
    """The table of docs/formats.md, in Markdown."""
    lines = ["| `--format` | What | Endings |", "|---|---|---|"]
    for format in REGISTRY:
        endings = ", ".join(f"`{suffix}`" for suffix in format.suffixes.split())
        lines.append(f"| `{format.name}` | {format.title} | {endings} |")
    lines += ["", f"Known, and refused by name: {', '.join(title for title, _, _ in UNREAD)}."]
    return "\n".join(lines)
