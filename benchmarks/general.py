"""The general sampler beside JAGS, on a folder of cases: python -m benchmarks.general FOLDER"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from benchmarks.programs import Problem, require_jags, run_bugsvs, run_jags


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="they hold *.case.json files")
    parser.add_argument("--draws", type=int, default=10_000)
    options = parser.parse_args()
    require_jags()
    print("Each pair is bugsvs, then JAGS. JAGS loads its glm module where the example's own script does.")
    print(f"{'':18}{'worst ESS per CPU s':>20}{'ratio':>8}{'compile s':>16}{'command s':>16}{'peak MB':>14}")
    ratios = {}
    for path in sorted(path for folder in options.folders for path in folder.rglob("*.case.json")):
        problem, script = Problem.from_case(path), path.with_name(path.name.replace(".case.json", ".cmd"))
        ours = run_bugsvs(problem, options.draws)
        try:
            jags = run_jags(problem, options.draws, glm=script.exists() and "load glm" in script.read_text())
        except RuntimeError as error:
            print(f"{problem.name:18}{error}")
            continue
        nodes = [node for node in problem.nodes if np.isfinite(ours.ess[node]) and node in jags.ess]
        ratio = ratios[problem.name] = ours.rate(nodes) / jags.rate(nodes)
        print(
            f"{problem.name:18}{ours.rate(nodes):10,.0f}{jags.rate(nodes):10,.0f}{ratio:8.2f}"
            f"{ours.compile_s:8.2f}{jags.compile_s:8.2f}{ours.command_s:8.1f}{jags.command_s:8.1f}"
            f"{ours.peak_mb:7.0f}{jags.peak_mb:7.0f}",
            flush=True,
        )
    print(f"Geometric mean of {len(ratios)} ratios: {np.exp(np.log(list(ratios.values())).mean()):.2f}")
    print("Worst:", ", ".join(f"{name} {ratios[name]:.2f}" for name in sorted(ratios, key=ratios.__getitem__)[:5]))


if __name__ == "__main__":
    main()
