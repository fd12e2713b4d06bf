"""How long a first run takes, and `bugsvs run` on a tiny model as a multiple of `import numpy, numba`.

python benchmarks/startup.py [--first-run] [--against CHECKOUT]
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MODEL = "model { for (i in 1:5) { y[i] ~ dnorm(mu, tau) }  mu ~ dnorm(0, 0.001)  tau ~ dgamma(0.1, 0.1) }"
IMPORTS = ["-c", "import numpy, numba"]
TINY = ["-m", "bugsvs", "run", "model.bug", "--data", "data.txt", "--chains", "2", "--draws", "1000"]
EXAMPLE = ["-m", "bugsvs", "examples", "stackloss-gvs"]
REPEATS = 7


def seconds(arguments, folder, **settings):
    """CPU time, with that of any helper process, and wall time."""
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=folder, env=os.environ | settings, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, time.perf_counter() - began


def tiny_run(checkout, folder):
    place = {"PYTHONPATH": str(checkout)}
    seconds(TINY, folder, **place)
    pairs = [(seconds(TINY, folder, **place)[0], seconds(IMPORTS, folder)[0]) for _ in range(REPEATS)]
    run, imports = map(statistics.median, zip(*pairs, strict=True))
    print(f"{checkout.name}: a tiny run takes {run:.2f} CPU s, {run / imports:.2f} times the imports ({imports:.2f} s)")


def first_run(checkout, folder):
    cpu, wall = seconds(EXAMPLE, folder, PYTHONPATH=str(checkout), BUGSVS_CACHE_DIR=tempfile.mkdtemp(dir=folder))
    print(f"{checkout.name}: the first run waits {wall:.1f} s, and takes {cpu:.1f} CPU s")
    return cpu, wall


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-run", action="store_true", help="also time the README's example with an empty cache")
    parser.add_argument("--against", type=Path, help="another checkout of bugsvs, measured in the same way")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.bug").write_text(MODEL)
        Path(folder, "data.txt").write_text("list(y = c(1, 2, 3, 2.5, 1.2))")
        checkouts = [path.resolve() for path in (Path(__file__).parents[1], options.against) if path]
        for checkout in checkouts:
            tiny_run(checkout, folder)
        if options.first_run:
            (cpu, wall), *others = (first_run(checkout, folder) for checkout in checkouts)
            for other_cpu, other_wall in others:
                print(f"That is {wall / other_wall:.2f} of the wait, and {cpu / other_cpu:.2f} of the CPU time.")


if __name__ == "__main__":
    main()
