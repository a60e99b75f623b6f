"""The questions of an import: put to the user on a terminal, and elsewhere given with a command line to copy."""

from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Sequence

import typer

from mux_graphdb.cli import output
from mux_graphdb.errors import Question, QuestionError
from mux_graphdb.messages import as_flags, quoted


def can_ask(arguments: Sequence[str]) -> bool:
    """Whether a person is there to answer, and the command with these `arguments` takes the answers."""
    piped = any(word == "-" or word.startswith("/dev/") for word in arguments)  # That cannot be read again.
    return sys.stdin.isatty() and sys.stderr.isatty() and "import" in arguments and not (piped or "--json" in arguments)


def answer(question: Question) -> list[str]:
    """The flags that the user chooses, or none if they give up."""
    output.tell(QuestionError(question).with_flags, None)
    offered = {str(number): as_flags(flags) for number, flags in enumerate(question.answers.values(), 1)}
    while True:
        try:
            said = typer.prompt("Its number, or flags of your own; nothing to stop", "", show_default=False, err=True)
            if said.strip() in ("", *offered) or said.startswith("--"):
                return shlex.split(offered.get(said.strip(), said))
        except typer.Abort:
            return []
        except ValueError:
            output.tell("A quote is not closed.")


def command_line(arguments: Sequence[str], error: QuestionError) -> str:
    """The command with the first answer to each question, and without any password."""
    words = zip(["", *arguments], arguments, strict=False)
    public = [word for before, word in words if before != "--password" and not word.startswith("--password")]
    typed = [quoted(re.sub(r"(?<=://)[^/]*@", "", word)) for word in public]
    flags = {
        flag: value for question in error.questions for flag, value in next(iter(question.answers.values())).items()
    }
    return " ".join(["mux", *typed, as_flags(flags)])
