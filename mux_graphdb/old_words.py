"""Words plain strings for Python, until each is a `Message`."""

from __future__ import annotations

import re

# Each of these flags has a parameter of the same name: of a function, or of `ReadOptions`.
_ALIKE = """
    aggregation allowed amount around attributes budget changed-rows component conflicts cosine costs count coverage
    cycles cypher edge-attributes em-tolerance exponent fewest folds format fraction group heterogeneity hops
    interchange keep keep-last kind layer-columns layers max-error max-iterations max-removed mean-degree measure
    missing model nodes on overlap per points prefix prior-strength ratio recovery regime rejects removal repeats
    resolution respondents restarts row row-id runs samples scheduler seed share since span steps switch symmetric
    threshold tolerance top unit until uri walkers what window workers
"""
_OF_READING = """
    blank categories columns date decimal encoding id-scope layer-by lists missing-ends point-zero separator sheet
    time-format timezone unlabelled zero-weight
"""
_SWITCHES = """
    annotate check complete-labels connect directed exclusive force known lasting likeliest overwrite remove replace
    sparse truth write
"""

PARAMETERS = {
    **{f"--{flag}": flag.replace("-", "_") for flag in _ALIKE.split()},
    **{f"--{flag}": f"ReadOptions.{flag.replace('-', '_')}" for flag in _OF_READING.split()},
    **{f"--{flag}": f"{flag.replace('-', '_')}=True" for flag in _SWITCHES.split()},
    "--degrees": "known_degrees",
    "--from": "start",
    "--to": "end",
    "--header": "ReadOptions.header=True",
    "--no-truth": "truth=False",
    "--no-header": "ReadOptions.header=False",
    "--param": "parameters",
    "--rate": "rates",
    "--ratio-form": "form",
    "--target": "accuracy",
    "--undirected": "directed=False",
}

# The word after a flag is its value if it is a choice, or holds a digit, "=", "%" or a comma within it.
# So is the name of a column that advice gives, in double quotes if the shell needs them.
_CHOICES = """
    absent add any auto cells correct degrees dmy drop edges ends excel file jsonl keep label link matrix nodes none
    respondents s skip sum surveyed truth type vote
"""
_VALUE = rf"""
    "[^"\n]*" | (?:{"|".join(_CHOICES.split())})(?!\w) | (?=\S*(?:[0-9=%]|,\S))\S*(?:\.\.\.|[^\s.,;)])
    | (?<=use\ --id-scope\ )\S*[^\s.,;]
"""
_PART = re.compile(
    rf"""
    (?<!\w)(?:'.*?'|".*?")(?!\w)      # The user's own text is quoted, and stays as it is.
    | `[^`\n]*` | Run:\ mux\ .*      # So does a whole command.
    | (?<![^\s(])(?P<flag>--[a-z-]+)(?![\w=/]|\.\w)(?P<rest>\ (?P<value>{_VALUE}))?
    """,
    re.VERBOSE,
)


def for_python(message: str) -> str:
    """`message` with a parameter in place of each flag, such as `zero_weight='link'` for `--zero-weight link`."""

    def spelled(part: re.Match[str]) -> str:
        if part["flag"] not in PARAMETERS:
            return part[0]
        parameter, value = PARAMETERS[part["flag"]], part["value"]
        if "=" in parameter or value is None:
            is_subject = part.start() == 0 and "=" not in parameter
            return (parameter if is_subject else f"`{parameter}`") + (part["rest"] or "")
        value = value.strip('"')
        return f"`{parameter}={value if value.isdecimal() else repr(value)}`"

    return _PART.sub(spelled, message)
