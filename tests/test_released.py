"""What was released keeps working: its names, their arguments, the commands and their flags."""

import json

from tests.helpers import ROOT
from tests.interface import interface


def test_the_released_interface_is_still_there():
    released, today = json.loads((ROOT / "tests" / "released.json").read_text("utf-8")), interface()
    assert [name for name in released if name not in today] == []
    for name, takes in released.items():
        if takes is not None:
            before, now = ({kind: names.split() for kind, names in part.items()} for part in (takes, today[name]))
            assert now["positional"][: len(before["positional"])] == before["positional"], name
            assert set(now["named"]) >= set(before["named"]), name
            assert set(now["required"]) <= set(before["required"]), name
