import errno
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from bugsvs import resume
from bugsvs.errors import BugsError
from bugsvs.results import open_result
from bugsvs.running import checkpoints

OPTIONS = {"seed": 1, "chains": 2, "burn_in": 200}


def interrupt_after(draws):
    def progress(stage, done, total):
        if stage == "sampling" and done >= draws:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("sampler", ["auto", "general"])
def test_an_interrupted_run_opens_resumes_and_extends(model, tmp_path, assert_same, sampler):
    options, out = OPTIONS | {"sampler": sampler, "thin": 2, "dic": True}, tmp_path / "out"
    with pytest.raises(KeyboardInterrupt):
        model.sample(2000, out=out, cores=1, progress=interrupt_after(64), **options)
    whole, part = model.sample(2000, **options), open_result(out)
    count = part.run.shape[1]
    assert 0 < count < 2000
    assert "unfinished" in " ".join(part.warnings)
    np.testing.assert_array_equal(part.run.nodes["tau"], whole.run.nodes["tau"][:, :count])
    assert_same(resume(out), whole)
    resume(out, 2500)
    assert_same(open_result(out), model.sample(2500, **options))
    with pytest.raises(BugsError, match="already has 2,500"):
        resume(out, 100)


def test_a_full_disk_loses_nothing(model, tmp_path, monkeypatch, assert_same):
    save, room = np.savez, iter(range(3))

    def fill_up(file, *arrays):
        if next(room, None) is None:
            file.write(b"half")
            raise OSError(errno.ENOSPC, "No space left on device")
        save(file, *arrays)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(np, "savez", fill_up)
        patch.setattr(checkpoints, "_LONGEST_UNSAVED_S", 0)
        model.sample(2000, out=tmp_path / "out", **OPTIONS)
    assert len(list((tmp_path / "out/state").iterdir())) == 4
    assert_same(resume(tmp_path / "out"), model.sample(2000, **OPTIONS))


class Trap:
    def __reduce__(self):
        return sys.exit, ("a pickle was loaded",)


def test_damaged_or_pickled_draws_are_drawn_again(model, tmp_path, assert_same):
    whole = model.sample(1000, out=tmp_path / "out", **OPTIONS)
    one, two = (min((tmp_path / "out/state").glob(f"*-chain{n}-*")) for n in (1, 2))
    one.write_bytes(one.read_bytes()[:-200])
    np.savez(two, np.array([Trap()]))
    assert_same(resume(tmp_path / "out"), whole)
    (tmp_path / "out/state/run.json").write_text("[")
    with pytest.raises(BugsError, match="run.json is damaged"):
        resume(tmp_path / "out")


def test_nothing_is_replaced_unasked_or_by_a_run_that_is_refused(model, tmp_path, assert_same):
    out = tmp_path / "out"
    with pytest.raises(KeyboardInterrupt):
        model.sample(500, out=out, progress=interrupt_after(0), **OPTIONS)
    with pytest.raises(BugsError, match="bugsvs resume"):
        model.sample(500, out=out)
    first = resume(out)
    for bad in {"draws": 10**10}, {"monitor": ["nothing"]}, {"until_mcse": -1}:
        with pytest.raises(BugsError):
            model.sample(out=out, overwrite=True, **bad)
    assert_same(resume(out), first)
    second = model.sample(300, out=out, overwrite=True, seed=2)
    assert_same(resume(out), second)
    first.save(out, overwrite=True)
    with pytest.raises(BugsError, match="cannot be resumed"):
        resume(out)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["auto", "general"])
def test_a_killed_process_resumes_to_the_same_draws(files, model, tmp_path, assert_same, sampler):
    model.sample(10, sampler=sampler)  # so that compiling is no part of the time below
    whole, rng = model.sample(4000, thin=50, sampler=sampler, **OPTIONS), random.Random(1)
    options = ["--data", files[1], "--seed=1", "--chains=2", "--burn-in=200", "--draws=4000", "--thin=50"]
    options.append(f"--sampler={sampler}")
    for attempt in range(10):
        out = tmp_path / f"out{attempt}"
        with subprocess.Popen([sys.executable, "-m", "bugsvs", "run", files[0], "--out", out, *options]) as process:
            while not (out / "state/run.json").exists() and process.poll() is None:
                time.sleep(0.005)
            time.sleep(rng.uniform(0, whole.run.timing["sample_s"]))
            process.kill()
        assert process.returncode == -signal.SIGKILL
        print(f"killed with {len(list(out.glob('state/*-chain*.npz')))} stretches saved")
        assert_same(resume(out), whole)
