import subprocess
import sys

import pytest

resource = pytest.importorskip("resource")

PLAIN = "model { a ~ dnorm(0, 1)  y ~ dnorm(a, 1) }"
DEEP = "(" * 10_000 + "1" + ")" * 10_000


@pytest.mark.parametrize(
    ("model", "data", "options", "limit"),
    [
        ("model { for (i in 1:100000000000) { z[i] ~ dnorm(0, 1) } }", "list(y = 1)", [], "ARRAY_ELEMENTS"),
        (f"model {{ y ~ dnorm({DEEP}, 1) }}", "list(y = 1)", [], "NESTING"),
        (PLAIN, f"list(y = {DEEP.replace('(', 'c(')})", [], "NESTING"),
        (PLAIN, "y <- 1:100000000000", [], "ARRAY_ELEMENTS"),
        (PLAIN, "list(y = 1)", ["--draws", "10000000000"], "STORED_VALUES"),
        (PLAIN, "list(y = 1)", ["--chains", "1000000000"], "CHAINS"),
    ],
    ids=["loop", "brackets", "data-brackets", "data-range", "draws", "chains"],
)
def test_absurd_requests_are_refused_within_4_gb(tmp_path, model, data, options, limit):
    (tmp_path / "m.bug").write_text(model)
    (tmp_path / "d.txt").write_text(data)
    done = subprocess.run(
        [sys.executable, "-m", "bugsvs", "run", "m.bug", "--data", "d.txt", "--out", "result", *options],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30)),
    )
    assert done.returncode == 2
    assert f"BUGSVS_MAX_{limit}" in done.stderr
    assert not (tmp_path / "result").exists()
