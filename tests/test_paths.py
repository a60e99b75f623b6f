import mux_graphdb
from tests.helpers import frame


def test_a_tilde_is_the_home_folder_or_else_part_of_the_name(tmp_path, monkeypatch):
    (home := tmp_path / "me").mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("USERPROFILE", str(home))
    for name, place in {"~/a.csv": home / "a.csv", "~draft.csv": tmp_path / "~draft.csv"}.items():
        mux_graphdb.reconstruct(frame(f"source,target,layer a,b,{name}"), known=True).export(name)
        assert f"a,b,{name}" in place.read_text("utf-8")
        assert mux_graphdb.reconstruct(name, known=True).layers == [name]
