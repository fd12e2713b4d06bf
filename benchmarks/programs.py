"""Runs one chain of a model in bugsvs, JAGS or PyMC, and measures it. Linux only."""

from __future__ import annotations

import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import bugsvs
from bugsvs.data import write_dump
from bugsvs.inputs import read_inputs
from bugsvs.results.coda import read_coda
from bugsvs.results.summary import summarise
from bugsvs.syntax import unparse

BURN_IN = 1000
# A child's own peak memory: the figure from wait4 would include this process's.
_COMMAND = """
import sys
from bugsvs.__main__ import program
try:
    program()
finally:
    print(open("/proc/self/status").read(), file=sys.stderr)
"""


@dataclass
class Problem:
    name: str
    model: Path
    data: list[Path]
    nodes: list[str]
    """The elements whose effective draws count."""
    inits: list[Path] = field(default_factory=list)

    @classmethod
    def from_case(cls, path: Path) -> Problem:
        case = json.loads(path.read_text())
        data, inits = ([path.parent / name for name in case.get(kind, [])] for kind in ("data", "inits"))
        name = f"{path.parent.name}/{path.name.removesuffix('.case.json')}"
        return cls(name, path.parent / case["model"], data, [*case.get("nodes", case.get("probabilities"))], inits)

    @property
    def variables(self) -> list[str]:
        return sorted({node.partition("[")[0] for node in self.nodes})


@dataclass
class Measurement:
    ess: dict[str, float]
    """NaN for a node that never moved."""
    means: dict[str, float]
    sample_cpu_s: float
    """Burn-in included."""
    compile_s: float
    command_s: float
    peak_mb: float

    def rate(self, nodes: list[str]) -> float:
        """The worst node's effective draws per CPU second. One that never moved counts as one draw."""
        return float(min(np.nan_to_num(self.ess[node], nan=1.0) for node in nodes)) / self.sample_cpu_s


def require_jags() -> None:
    if shutil.which("jags") is None:
        sys.exit("This benchmark needs JAGS, and installs nothing itself. On Debian: apt install jags")


def _peak_mb(status: str) -> float:
    return int(status.rpartition("VmHWM:")[2].split()[0]) / 1024


@functools.cache
def _compile_kernels() -> None:
    """A run would otherwise compile some while it is timed."""
    subprocess.run([sys.executable, "-m", "bugsvs", "compile"], capture_output=True, check=True)


def run_bugsvs(problem: Problem, draws: int, *options: str, chains: int = 1) -> Measurement:
    _compile_kernels()
    command = [sys.executable, "-c", _COMMAND, "run", str(problem.model), "--json", "--seed", "1", *options]
    command += ["--chains", str(chains), "--draws", str(draws), "--monitor", ",".join(problem.variables)]
    command += [f"--{kind}={path}" for kind in ("data", "inits") for path in getattr(problem, kind)]
    began = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    whole, result = (time.perf_counter() - began, _peak_mb(done.stderr)), json.loads(done.stdout)
    ess, means = (
        {n: float(row[key] if row[key] is not None else "nan") for n, row in result["nodes"].items()}
        for key in ("ess", "mean")
    )
    return Measurement(ess, means, result["timing"]["sample_cpu_s"], result["timing"]["compile_s"], *whole)


def _from_draws(draws: dict[str, np.ndarray], *costs: float) -> Measurement:
    table = summarise(draws)
    return Measurement(table["ess"].to_dict(), table["mean"].to_dict(), *costs)


def _use_at(pipe: Path, process: subprocess.Popen) -> tuple[float, float]:
    """CPU seconds and peak MB at one line of the script, where JAGS waits for the pipe to be read."""
    while Path(f"/proc/{process.pid}/wchan").read_text() not in ("wait_for_partner", "fifo_open"):
        if process.poll() is not None:
            raise RuntimeError("JAGS refused the model")
        time.sleep(0.005)
    seconds = int(Path(f"/proc/{process.pid}/schedstat").read_text().split()[0]) / 1e9
    peak = _peak_mb(Path(f"/proc/{process.pid}/status").read_text())
    pipe.read_bytes()
    return seconds, peak


def run_jags(problem: Problem, draws: int, glm: bool = False, burn_in: int = BURN_IN) -> Measurement:
    inputs = read_inputs(problem.model, problem.data or None, problem.inits or None)
    program = replace(inputs.program, name=None, constants=(), data_files=(), inits_files=())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.bug").write_text(unparse(program))
        (folder / "data.R").write_text(write_dump(inputs.data))
        inits = write_dump(inputs.inits[0]) if inputs.inits else ""
        (folder / "inits.R").write_text(f'{inits}\n".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- 1\n')
        script = ["load glm"] * glm + ["load dic"] * ("deviance" in problem.variables)
        script += ['model in "model.bug"', 'data in "data.R"', "compile", 'parameters in "inits.R"', "initialize"]
        script += ['parameters to "before"', f"update {burn_in}", *(f"monitor {name}" for name in problem.variables)]
        script += [f"update {draws}", 'parameters to "after"', "coda *"]
        (folder / "script").write_text("\n".join(script) + "\n")
        for pipe in ("before", "after"):
            os.mkfifo(folder / pipe)
        began = time.perf_counter()
        process = subprocess.Popen(["jags", "script"], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        (before, _), (after, peak) = _use_at(folder / "before", process), _use_at(folder / "after", process)
        process.wait()
        whole = time.perf_counter() - began, peak
        return _from_draws(dict(read_coda(folder / "CODAindex.txt").nodes), after - before, before, *whole)


def run_pymc(problem: Problem, draws: int) -> Measurement:
    """PyMC's default steps on our translation. The clock starts at its first draw, after its compilation."""
    import pymc

    began, clock = time.perf_counter(), list[float]()
    model = bugsvs.load(problem.model, problem.data or None, problem.inits or None).pymc
    options = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1, "chains": 1}
    found = pymc.sample(
        draws, tune=draws // 4, model=model, callback=lambda **_: clock.append(time.process_time()), **options
    )
    nodes = {}
    for name in problem.variables:
        values = np.asarray(found.posterior[name], float)
        for index in np.ndindex(values.shape[2:]):
            nodes[f"{name}[{','.join(str(k + 1) for k in index)}]" if index else name] = values[(..., *index)]
    return _from_draws(nodes, clock[-1] - clock[0], np.nan, time.perf_counter() - began, np.nan)
