from pathlib import Path

import numpy as np
import pytest

from bugsvs.data import read_source
from bugsvs.errors import BugsError, Source
from bugsvs.inputs import read_inputs
from bugsvs.results import compare
from bugsvs.results.coda import read_coda
from bugsvs.results.node_statistics import read_statistics
from bugsvs.script import run_script
from tests.results.builders import OUTPUTS, needs_outputs

BODY = "{\n p ~ dbeta(1, 1)\n y ~ dbin(p, n)\n for (j in 1:3) { m[j] <- p - j }\n}\n"
"""With 3 of 10, the posterior of p is Beta(4, 8)."""
OPENBUGS = "modelCheck('coin.txt')\nmodelData('data.txt')\nmodelCompile(2)\nmodelGenInits()\n"
JAGS = "model in coin.txt\ndata in data.R\ncompile, nchains(2)\ninitialize\n"
JAGS_EXAMPLES = sorted((OUTPUTS.parents[1] / "examples" / "jags").glob("*/*.cmd"))


@pytest.fixture(autouse=True)
def coin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("coin.txt").write_text(f"model {BODY}")
    Path("data.txt").write_text("list(y = 3, n = 10)")
    Path("data.R").write_text("y <- 3\nn <- 10\n")


def run(text, **options):
    """The log and the notes."""
    Path("script.txt").write_text(text)
    log, notes = [], []
    run_script("script.txt", log=log.append, note=notes.append, **{"seed": 1, **options})
    return "\n".join(log), "\n".join(notes)


def test_openbugs_counts_kept_draws_and_looks_through_a_window():
    start = f"{OPENBUGS}modelUpdate(1000)\nsamplesSet('p')\n"
    run(f"{start}modelUpdate(3000)\nsamplesCoda('*', 'all')")
    log, notes = run(
        f"{start}modelUpdate(1000, 3)\nsamplesBeg(1101)\nsamplesThin(2)\nsamplesFirstChain(2)\nsamplesHistory('*')\n"
        "samplesStats('p')\nsamplesCoda('p', 'C:\\\\out\\\\some')\nmodelSaveLog('log.txt')"
    )
    every, some = read_coda("allCODAindex.txt").nodes["p"], read_coda("someCODAindex.txt").nodes["p"]
    np.testing.assert_array_equal(some, every[1:, 2::3][:, 100::2])
    row = read_statistics(read_source("log.txt")).loc["p"]
    assert (row["mean"], row["start"], row["sample"]) == (pytest.approx(1 / 3, abs=0.03), 1101, 450)
    assert Path("log.txt").read_text() == log + "\n"
    assert "script.txt:11: samplesHistory is skipped" in notes


def test_jags_counts_all_iterations_and_each_monitor_has_its_own():
    _, notes = run(
        f"{JAGS}adapt 100\nupdate 50\nmonitor p, thin(3)\nmonitor m[1], type(mean)\nmonitor q\nupdate 10\n"
        "monitor m[2:3]\nupdate 9\ncoda *\nparameters to last.R, chain(2)\nsamplers to plan.txt\nexit\nupdate 5"
    )
    assert Path("CODAindex.txt").read_text() == "p 1 7\nm[2] 8 16\nm[3] 17 25\n"
    coda = read_coda("CODAindex.txt")
    assert (coda.start, coda.thin["p"]) == ({"p": 51, "m[2]": 61, "m[3]": 61}, 3)
    np.testing.assert_allclose(coda.nodes["m[2]"][:, 2::3] + 2, coda.nodes["p"][:, 4:], atol=1e-5)
    assert read_inputs("coin.txt", inits="last.R").inits[0]["p"] == pytest.approx(coda.nodes["p"][1, -1], abs=1e-5)
    assert Path("CODAtable2.txt").read_text().startswith("m[1] -0.")
    assert "script.txt:9: q is not in the model" in notes


def test_winbugs_with_an_included_script_summaries_ranks_and_dic():
    Path("start.txt").write_text("check('Test/COIN.txt')\ndata('data.txt')\ncompile(1)\ninits(1, 'i.txt')\ngen.inits()")
    Path("i.txt").write_text("list(p = 0.5)")
    log, _ = run(
        "script('start.txt')\nset(p)\nset.summary(m)\nset.rank(m)\ndic.set()\nthin.updater(2)\nupdate(2000)\n"
        "stats.summary(m[1])\nstats.rank(m)\ndic.stats()\ncoda(*, out)\nquit()"
    )
    assert read_coda("outIndex.txt").nodes["p"].shape == (1, 2000)
    assert "\tm[1]\t-0.6" in log
    assert "\tm[1]\t3\t3\t3\n\tm[2]\t2\t2\t2" in log
    assert float(log.partition("\ntotal")[2].split()[3]) == pytest.approx(0.72, abs=0.15)


def test_classic_bugs_writes_coda_when_it_quits():
    Path("coin.bug").write_text(f'model coin;\nvar p, y, n, m[3];\ndata in "data.txt";\n{BODY}')
    log, _ = run('compile("coin.bug")\nupdate(500)\nmonitor(p)\nupdate(2000)\nstats(p)\nq()')
    assert read_coda("bugs.ind").nodes["p"].mean() == pytest.approx(1 / 3, abs=0.02)
    assert read_statistics(Source("log", log)).loc["p", "start"] == 501


def test_a_second_run_keeps_the_first_and_mixes_none_of_it_in():
    rest = "update 10\nmonitor p\nupdate 20\ncoda *"
    run(JAGS + rest)
    first = read_coda("CODAindex.txt").nodes["p"]
    run(JAGS.replace("(2)", "(1)") + rest, seed=2)
    assert len(read_coda("CODAindex.txt").nodes["p"]) == 1
    np.testing.assert_array_equal(read_coda("earlier-1/CODAindex.txt").nodes["p"], first)
    run(JAGS + rest, overwrite=True)
    assert not Path("earlier-2").exists()


def test_the_scripts_seed_decides_the_draws():
    def log_of(seed):
        text = f"{OPENBUGS}modelSetRN({seed})\nsamplesSet('p')\nmodelUpdate(50)\nsamplesStats('*')"
        return run(text, seed=None)[0].partition("Node statistics")[2]

    assert log_of(3) == log_of(3) != log_of(4)


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("modelCheck('coin.txt')\nmodelUpdate(5)", 2, "has not been compiled"),
        ("modelCheck('coin.txt')\nmodelData('dta.txt')", 2, "Did you mean data.txt"),
        (f"{OPENBUGS}modelInits('data.txt', 3)", 5, "there is no chain 3"),
        (f"{OPENBUGS}modelUpdate(5)\nmodelInits('data.txt', 1)", 6, "before the first update"),
        (f"{OPENBUGS}dicStats()", 5, "no DIC yet"),
        (f"{OPENBUGS}samplesSet('p')\nmodelUpdate(1e12)", 6, "BUGSVS_MAX_STORED_VALUES"),
        ("update 1\nrun script.txt", 2, "would run itself"),
    ],
)
def test_a_failed_command_stops_the_script_at_its_line(text, line, message):
    with pytest.raises(BugsError, match=message) as caught:
        run(text)
    assert caught.value.span.place == f"script.txt:{line}"


@needs_outputs
@pytest.mark.parametrize(("script", "stem"), [("script-openbugs.txt", "openbugs"), ("script-jags.cmd", "jags")])
def test_we_agree_with_the_stored_output_of_the_same_script(script, stem):
    log, index = [], f"{stem}-CODAindex.txt"
    written = run_script(OUTPUTS / script, seed=1, log=log.append)
    assert sorted(map(str, written)) == sorted(path.name for path in OUTPUTS.glob(f"{stem}-CODA*"))
    assert Path(index).read_bytes() == (OUTPUTS / index).read_bytes()
    assert compare(index, OUTPUTS / index).agree
    assert compare(index, OUTPUTS / "openbugs-log.txt").agree
    if stem == "openbugs":
        # Two standard errors of a difference: the log gives 0.207 for the mean deviance.
        ours = [float(word) for word in "\n".join(log).partition("\ntotal")[2].split()[:2]]
        assert ours == pytest.approx([9.295, 6.688], abs=2 * 0.207 * 2**0.5)


@pytest.mark.slow
@pytest.mark.parametrize("script", JAGS_EXAMPLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_the_examples_of_jags_run_unchanged(script):
    notes = []
    run_script(script, seed=1, note=notes.append)
    assert all(np.isfinite(draws).all() for draws in read_coda("CODAindex.txt").nodes.values())
