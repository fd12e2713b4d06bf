"""How time and memory grow with the data: ``python -m benchmarks.scale [mixed series candidates table rows]``"""

from __future__ import annotations

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, special

import bugsvs
from benchmarks.programs import Problem, require_jags, run_bugsvs, run_jags

VALUES_TO_TIME = 50_000_000
WANTED_ESS, JAGS_BURN_IN, JAGS_DRAWS = 400, 50, 200
MIXED = """model {
  for (i in 1:N) {
    y[i] ~ dbern(p[i])
    logit(p[i]) <- a + b[1] * x1[i] + b[2] * x2[i] + u[group[i]]
  }
  for (k in 1:G) { u[k] ~ dnorm(0, tau) }
  a ~ dnorm(0, 0.001)
  for (j in 1:2) { b[j] ~ dnorm(0, 0.001) }
  tau ~ dgamma(0.001, 0.001)
  sigma <- 1 / sqrt(tau)
}"""
SERIES = """model {
  x[1] ~ dnorm(0, 1)
  for (t in 2:N) { x[t] ~ dnorm(rho * x[t - 1], tau) }
  for (t in 1:N) { y[t] ~ dnorm(x[t], 4) }
  rho ~ dunif(-1, 1)
  tau ~ dgamma(1, 1)
}"""
SELECTION = """model {{
  for (i in 1:N) {{ {response} }}
  for (j in 1:P) {{
    effect[j] <- g[j] * b[j]
    b[j] ~ dnorm(0, 1)
    g[j] ~ dbern(5 / P)
  }}
  a ~ dnorm(0, 0.01)
  tau ~ dgamma(0.01, 0.01)
}}"""
NORMAL = SELECTION.format(response="y[i] ~ dnorm(a + inprod(x[i, ], effect[]), tau)")
LOGISTIC = SELECTION.format(response="y[i] ~ dbern(ilogit(a + inprod(x[i, ], effect[])))")
PLANTED = np.array([0, 7, 18, 33, 49])


def problem(folder: Path, text: str, nodes: list[str], **data: object) -> Problem:
    (folder / "model.bug").write_text(text)
    np.savez(folder / "data.npz", **data)  # type: ignore[arg-type]
    return Problem("", folder / "model.bug", [folder / "data.npz"], nodes)


def mixed_problem(folder: Path, rows: int) -> Problem:
    rng, group = np.random.default_rng(1), np.arange(rows) % (rows // 100)
    x1, x2 = rng.normal(size=(2, rows))
    y = rng.random(rows) < special.expit(-0.5 + 0.8 * x1 - 0.4 * x2 + rng.normal(0, 0.7, rows // 100)[group])
    data = {"N": rows, "G": rows // 100, "y": 1 * y, "x1": x1, "x2": x2, "group": group + 1}
    return problem(folder, MIXED, ["a", "b[1]", "b[2]", "sigma"], **data)


def show_start(sizes: dict[int, list]) -> None:
    for size, runs in sizes.items():
        print(f"  size {size:>7,}: compile {min(run.compile_s for run in runs):.2f} s", flush=True)


def mixed(folder: Path) -> None:
    require_jags()
    print("Random-intercept logistic regression, with 100 rows in each group")
    show_start(
        {n: [run_bugsvs(mixed_problem(folder, n), 1, "--burn-in", "0") for _ in range(5)] for n in (1000, 10**5)}
    )
    large, draws = mixed_problem(folder, 10**5), WANTED_ESS
    while (ess := min((ours := run_bugsvs(large, draws)).ess[node] for node in large.nodes)) < WANTED_ESS:
        draws = int(1.2 * draws * WANTED_ESS / ess)
    print(f"  bugsvs: ESS {ess:.0f} from {draws} draws in {ours.command_s:.1f} s and {ours.peak_mb:.0f} MB")
    for glm in False, True:
        jags = run_jags(large, JAGS_DRAWS, glm, JAGS_BURN_IN)
        ess, each = min(jags.ess.values()), jags.sample_cpu_s / (JAGS_BURN_IN + JAGS_DRAWS)
        seconds = jags.command_s + each * JAGS_DRAWS * (WANTED_ESS / ess - 1)
        print(
            f"  JAGS{' with glm' * glm}: ESS {ess:.0f} in {jags.command_s:.0f} s and {jags.peak_mb:.0f} MB, "
            f"which extrapolates to {seconds:.0f} s: {seconds / ours.command_s:.1f} times as long",
            flush=True,
        )


def series(folder: Path) -> None:
    print("A latent autoregression")
    rng, runs = np.random.default_rng(1), {}
    for n in 100, 10_000:
        y = signal.lfilter([1], [1, -0.8], rng.normal(size=n)) + rng.normal(0, 0.5, n)
        runs[n] = [run_bugsvs(problem(folder, SERIES, ["rho"], N=n, y=y), 1, "--burn-in", "0") for _ in range(5)]
    show_start(runs)


def planted(folder: Path, text: str, rows: int, columns: int) -> None:
    rng = np.random.default_rng(1)
    x = rng.normal(size=(rows, columns))
    eta = x[:, PLANTED] @ np.array([0.6, -0.6, 0.5, -0.5, 0.4])
    y = eta + rng.normal(size=rows) if text == NORMAL else 1 * (rng.random(rows) < special.expit(eta))
    case = problem(folder, text, [f"g[{j + 1}]" for j in range(columns)], N=rows, P=columns, x=x, y=y)
    more = max(3000, VALUES_TO_TIME // max(columns, rows))
    short, long = (run_bugsvs(case, draws, "--burn-in", "300") for draws in (500, 500 + more))
    found = [j for j, node in enumerate(case.nodes) if long.means[node] > 0.5]
    right = np.isin(found, PLANTED).sum()
    print(
        f"  {rows:>7,} x {columns:<6,} {(long.sample_cpu_s - short.sample_cpu_s) * 1000 / more:7.3f} ms a sweep, "
        f"{long.command_s:5.1f} s in all, {long.peak_mb:5.0f} MB; "
        f"{right} of {len(PLANTED)} planted terms and {len(found) - right} others",
        flush=True,
    )


def candidates(folder: Path) -> None:
    print("Selection in a normal regression")
    for columns in 500, 5000, 50_000:
        planted(folder, NORMAL, 1000, columns)


def table(folder: Path, draws: int = 500) -> None:
    print("The same by `select`, which also keeps every coefficient's draws. The memory includes the table's.")
    for columns in 500, 5000, 50_000:
        rng = np.random.default_rng(1)
        frame = pd.DataFrame(rng.normal(size=(1000, columns)), copy=False).add_prefix("x")
        frame["y"] = frame.iloc[:, PLANTED] @ np.array([0.6, -0.6, 0.5, -0.5, 0.4]) + rng.normal(size=1000)
        began, stages = time.process_time(), {}
        fit = bugsvs.select(
            "y ~ .",
            frame,
            prior="independent",
            model_prior=f"bernoulli({5 / columns:f})",
            **{"chains": 1, "draws": draws, "burn_in": 300, "seed": 1},
            progress=lambda stage, *_, stages=stages: stages.setdefault(stage, time.process_time()),
        )
        sampling = fit.run.timing["sample_cpu_s"] - (stages["sampling"] - stages["burn-in"])
        found = np.flatnonzero([node.states.mean() > 0.5 for node in fit.run.indicators])
        right = np.isin(found, PLANTED).sum()
        print(
            f"    1,000 x {columns:<6,} {1000 * sampling / draws:7.3f} ms a sweep, "
            f"{time.process_time() - began:5.1f} CPU s in all, "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:5.0f} MB; "
            f"{right} of {len(PLANTED)} planted terms and {len(found) - right} others",
            flush=True,
        )


def rows(folder: Path) -> None:
    print("Selection in a logistic regression")
    for count in 10_000, 100_000:
        planted(folder, LOGISTIC, count, 50)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (mixed, series, candidates, table, rows)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    for name in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
