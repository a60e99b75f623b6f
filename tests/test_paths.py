from mux_graphdb.formats.export import save
from mux_graphdb.formats.files import open_path


def test_a_tilde_is_the_home_folder_or_else_part_of_the_name(tmp_path, monkeypatch):
    (home := tmp_path / "me").mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("USERPROFILE", str(home))
    for name, place in {"~/a.csv": home / "a.csv", "~draft.csv": tmp_path / "~draft.csv"}.items():
        save(name, name.encode())
        assert place.read_text("utf-8") == name
        assert open_path(name).name.endswith(place.name)
