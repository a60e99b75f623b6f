"""The commands by task, as `mux --help` lists them."""

from __future__ import annotations

from typing import Any

from typer.core import TyperGroup

TASKS = {
    "Start": ("demo",),
    "Bring networks in": ("import", "sync", "subset"),
    "Recover the layers": ("reconstruct", "evaluate", "audit"),
    "Question a result": ("report", "explain", "suspects", "predict", "changes", "missing", "forecast"),
    "Analyse": ("totals", "properties", "centrality", "communities", "route", "simulate"),
    "Plan what to observe": ("suggest", "budget", "indicator", "bound"),
    "Experiment": ("generate", "observe", "sweep"),
    "Take results out": ("export", "query", "materialize"),
    "Manage": ("list", "show", "reset", "drop", "db"),
}


class ByTask(TyperGroup):
    """Typer's own panels need Rich, which would make help slow."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        widest = max(map(len, self.commands))
        room = formatter.width - widest - 6
        for task, names in TASKS.items():
            with formatter.section(task):
                formatter.write_dl(
                    [(name.ljust(widest), self.commands[name].get_short_help_str(room)) for name in names]
                )
