import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import bugsvs as library
from bugsvs.results import open_result


@pytest.fixture(autouse=True)
def coins(tmp_path):
    (tmp_path / "coin.bug").write_text("model { p ~ dbeta(1, 1)  y ~ dbin(p, n) }")
    for name, text in {"n": "n = 10", "three": "y = 3", "eight": "y = 8"}.items():
        (tmp_path / f"{name}.txt").write_text(f"list({text})")


def test_resume_needs_only_the_folder_and_brings_all_of_it_up_to_date(bugsvs):
    library.load("coin.bug", ["n.txt", "three.txt"]).sample(100, chains=1, seed=1, out="result")
    Path("coin.bug").unlink()
    assert json.loads(bugsvs("resume result --draws 300 --json").out)["settings"]["draws"] == 300
    assert Path("result/CODAindex.txt").read_text().split() == ["p", "1", "300"]
    assert "300 draws" in Path("result/report.html").read_text()
    assert bugsvs("resume .").status == 2


def test_a_resumed_formula_keeps_the_users_names(bugsvs):
    rng = np.random.default_rng(1)
    table = {name: rng.normal(size=20) for name in ("y", "age", "dose")}
    library.select("y ~ age + dose", table, draws=100, seed=1, out="result")
    library.resume("result", 200)
    assert list(open_result("result").inclusion().index) == ["age", "dose"]


def test_batch_gives_each_data_set_its_own_posterior(bugsvs):
    line = "batch coin.bug three.txt eight.txt --data n.txt --seed 1 --draws 1000 --out study"
    means = {name: record["nodes"]["p"]["mean"] for name, record in json.loads(bugsvs(f"{line} --json").out).items()}
    assert means == pytest.approx({"three": 4 / 12, "eight": 9 / 12}, abs=0.015)
    assert f"{means['eight']:.4g}" in bugsvs(line).out


def test_a_script_with_an_unknown_command_exits_with_2_before_it_samples(bugsvs):
    Path("s.txt").write_text("modelCheck('coin.bug')\nmodelUpdate(10)\nmodelRun()")
    done = bugsvs("script s.txt")
    assert (done.status, done.out) == (2, "")
    assert "s.txt:3" in done.err


@pytest.mark.slow
def test_ctrl_c_says_how_to_go_on(tmp_path):
    line = "run coin.bug --data n.txt --data three.txt --thin 100000 --draws 1000000 --chains 1 --out result"
    command = [sys.executable, "-m", "bugsvs", *line.split()]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        while not list(tmp_path.glob("result/state/*-chain1-*.npz")) and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        message = process.communicate()[1]
    assert process.returncode == 130
    assert "bugsvs resume result" in message
    assert "Traceback" not in message
    assert "unfinished" in open_result(tmp_path / "result").warnings[0]
