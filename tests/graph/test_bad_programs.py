"""Each program in bad/ has the message of `bugsvs run` beside it."""

from pathlib import Path

import pytest

from bugsvs.cli import main

BAD = Path(__file__).parent / "bad"


@pytest.mark.parametrize("path", sorted(BAD.glob("*.bug")), ids=lambda path: path.stem)
def test_bad_program(path, capsys, monkeypatch):
    monkeypatch.chdir(BAD)
    with pytest.raises(SystemExit) as stop:
        main(["run", path.name])
    out, err = capsys.readouterr()
    assert (stop.value.code, out) == (2, "")
    assert "Traceback" not in err
    assert err[err.index("error: ") :] == path.with_suffix(".expected").read_text(encoding="utf-8")
