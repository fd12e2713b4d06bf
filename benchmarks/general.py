"""The general sampler beside JAGS, on folders of cases: python -m benchmarks.general FOLDER...

JAGS runs with and without its glm module, and the better rate counts.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.programs import BURN_IN, Measurement, Problem, require_jags, run_bugsvs, run_jags

_WORST_SHOWN = 5
_BRIEF_S, _REPEATS = 0.05, 5


def _nodes(problem: Problem, ours: Measurement) -> list[str]:
    return [node for node in problem.nodes if np.isfinite(ours.ess[node])]


def _steady(run: Callable[[], Measurement]) -> Measurement:
    """A run of a few hundredths of a second is timed badly, so it is repeated with its seed, and the median counts."""
    runs = [run()]
    if runs[0].sample_cpu_s < _BRIEF_S:
        runs += [run() for _ in range(_REPEATS - 1)]
    return sorted(runs, key=lambda each: each.sample_cpu_s)[len(runs) // 2]


def _best_of_jags(problem: Problem, nodes: list[str], draws: int, our_draws: int) -> tuple[float, Measurement]:
    """A shorter run is charged only the share of burn-in that ours has."""
    runs = [_steady(partial(run_jags, problem, draws, glm=glm)) for glm in (False, True)]
    allowance = (1 + BURN_IN / draws) / (1 + BURN_IN / our_draws)
    rates = [allowance * run.rate([node for node in nodes if node in run.ess]) for run in runs]
    return max(rates), runs[int(np.argmax(rates))]


def _compare(folder: Path, draws: int, jags_draws: int) -> None:
    print(f"\n{folder.name:32}{'worst ESS per CPU s':>20}{'ratio':>9}{'compile s':>16}{'command s':>16}{'peak MB':>14}")
    ratios = {}
    for path in sorted(folder.rglob("*.case.json")):
        problem = Problem.from_case(path)
        name = path.parent.name if path.name.startswith(path.parent.name) else problem.name
        ours = _steady(partial(run_bugsvs, problem, draws))
        nodes = _nodes(problem, ours)
        try:
            rate, jags = _best_of_jags(problem, nodes, jags_draws, draws)
        except RuntimeError as error:
            print(f"{name:32}{ours.rate(nodes):10,.0f}  {error}")
            continue
        ratios[name] = ours.rate(nodes) / rate
        print(
            f"{name:32}{ours.rate(nodes):10,.0f}{rate:10,.1f}{ratios[name]:9.1f}"
            f"{ours.compile_s:8.2f}{jags.compile_s:8.2f}{ours.command_s:8.1f}{jags.command_s:8.1f}"
            f"{ours.peak_mb:7.0f}{jags.peak_mb:7.0f}",
            flush=True,
        )
    if ratios:
        worst = sorted(ratios, key=ratios.__getitem__)[:_WORST_SHOWN]
        print(f"Geometric mean of {len(ratios)} ratios: {np.exp(np.log(list(ratios.values())).mean()):.1f}")
        print("Worst:", ", ".join(f"{name} {ratios[name]:.1f}" for name in worst), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="they hold *.case.json files")
    parser.add_argument("--draws", type=int, default=10_000)
    parser.add_argument("--jags-draws", type=int, help="fewer draws for JAGS, to save time")
    options = parser.parse_args()
    require_jags()
    print("Each pair is bugsvs, then JAGS.")
    for folder in options.folders:
        _compare(folder, options.draws, options.jags_draws or options.draws)


if __name__ == "__main__":
    main()
