from pathlib import Path

import pytest

from bugsvs.errors import BugsError
from bugsvs.script.paths import Paths


@pytest.fixture
def paths(tmp_path, monkeypatch):
    for name in "study/model.txt", "study/inits/one.txt", "study/one.txt", "here/data.txt":
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(name)
    monkeypatch.chdir(tmp_path / "here")
    return Paths(tmp_path / "study", None, False, print)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("MODEL.TXT", "study/model.txt"),
        ("data.txt", "here/data.txt"),
        (r"C:\Program Files\WinBUGS14\Model.txt", "study/model.txt"),
        ("D:/work/inits/one.txt", "study/inits/one.txt"),
        (r"\\server\share\one.txt", "study/one.txt"),
        (r"..\here\data.txt", "here/data.txt"),
    ],
)
def test_inputs_are_found(paths, written, meant):
    assert paths.find(written).read_text() == meant


def test_two_different_candidates_are_an_error(paths):
    Path("model.txt").write_text("another")
    with pytest.raises(BugsError, match="could be .* or .* which differ"):
        paths.find("model.txt")


@pytest.mark.parametrize("written", ["C:/out/log.txt", "../elsewhere/log.txt", "{tmp}/elsewhere/log.txt", "log.txt"])
def test_outputs_stay_in_the_folder(paths, tmp_path, written):
    assert paths.place(written.format(tmp=tmp_path)) == Path("log.txt")


def test_an_output_may_name_the_scripts_own_folder(paths, tmp_path):
    assert paths.place(f"{tmp_path}/study/log.txt") == tmp_path / "study/log.txt"


def test_earlier_files_are_moved_and_the_scripts_own_are_not(paths):
    for _ in range(2):
        paths.make_way([Path("data.txt")])
        Path("data.txt").write_text("new")
    assert [path.read_text() for path in Path().glob("earlier-*/*")] == ["here/data.txt"]
