"""The engine beside programs made for selection: python -m benchmarks.specialists [collinear logistic wide enumeration]

It runs BAS, BoomSpikeSlab and NIMBLE's reversible jump where Rscript finds them, each on the posteriors that it can
sample. It installs nothing. BAS has only g-priors, and for logistic regression only approximations to other ones;
NIMBLE's reversible jump takes only independent priors.
"""

from __future__ import annotations

import argparse
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import bugsvs
from benchmarks.simulated import GAMMA_PRIOR, INTERCEPT_PRECISION, PRIORS, PROBLEMS, Simulated, collinear
from bugsvs.errors import Source
from bugsvs.inputs import read_inputs
from bugsvs.sampling.engine.enumeration import enumerate_models
from bugsvs.sampling.job import Job, Settings

BATCHES = 20
_UNCERTAIN = 0.48
PEERS = "BAS", "BoomSpikeSlab", "nimble"

# Each peer defines run(size), which gives each term's share of the draws in each batch. Compiling is not counted.
_SETUP = """
x <- as.matrix(read.table("x.txt")); y <- scan("y.txt", quiet = TRUE); slab <- unname(as.matrix(read.table("slab.txt")))
n <- nrow(x); p <- ncol(x); set.seed(1)
batched <- function(draws) rowsum(1 * draws, rep(1:batches, each = nrow(draws) / batches)) * batches / nrow(draws)
cpu <- function(code) sum(system.time(code)[1:2])
"""
_BAS_FIT = 'BAS::bas.lm(y ~ x, prior = "g-prior", alpha = n, modelprior = BAS::Bernoulli(chance), {})'
_BAS_CHAIN = _BAS_FIT.format('method = "MCMC", MCMC.iterations = size, n.models = min(2^p, size)')
_RUN = {
    "BAS": f"first <- 2000; run <- function(size) t(replicate(batches, {_BAS_CHAIN}$probne0.MCMC[-1]))",
    "BoomSpikeSlab": """
suppressMessages(library(BoomSpikeSlab)); first <- 20
if (binary) {
  precision <- diag(intercept, p + 1); precision[-1, -1] <- slab
  prior <- SpikeSlabGlmPriorDirect(rep(0, p + 1), precision, c(1, rep(chance, p)))
  class(prior) <- c("LogitZellnerPrior", "LogitPrior", "SpikeSlabGlmPrior", class(prior))
  run <- function(size) batched(logit.spike(y ~ x, batches * size, prior = prior, ping = 0)$beta[, -1] != 0)
} else {
  contrasts <- t(qr.Q(qr(rep(1, n)), complete = TRUE)[, -1])  # they integrate out a flat intercept
  y <- drop(contrasts %*% y); x <- contrasts %*% x
  prior <- SpikeSlabPriorDirect(rep(0, p), slab, rep(chance, p), prior.df = 2 * gamma, sigma.guess = 1)
  run <- function(size) batched(lm.spike(y ~ x - 1, batches * size, prior = prior, ping = 0)$beta != 0)
}
""",
    "nimble": """
suppressMessages(library(nimble)); nimbleOptions(verbose = FALSE, MCMCprogressBar = FALSE); first <- 5
code <- nimbleCode({
  eta[1:n] <- a + (x[1:n, 1:p] %*% effect[1:p])[, 1]
  for (i in 1:n) if (binary) y[i] ~ dbern(ilogit(eta[i])) else y[i] ~ dnorm(eta[i], tau)
  for (j in 1:p) {
    g[j] ~ dbern(chance); b[j] ~ dnorm(0, own[j])  # the jump needs a fixed prior, so b is in units of the errors' sd
    if (binary) effect[j] <- g[j] * b[j] else effect[j] <- g[j] * b[j] / sqrt(tau)
  }
  a ~ dnorm(0, intercept)
  if (!binary) tau ~ dgamma(gamma, gamma)
})
constants <- list(n = n, p = p, x = x, own = diag(slab), chance = chance, intercept = intercept, gamma = gamma)
model <- nimbleModel(code, constants, list(y = y), list(a = 0, b = rep(0, p), g = rep(0, p), tau = 1))
configuration <- configureMCMC(model, monitors = "g", print = FALSE, useConjugacy = FALSE)
configureRJ(configuration, "b", indicatorNodes = "g", control = list(mean = 0, scale = 0.4))
chain <- compileNimble(model, buildMCMC(configuration))[[2]]
chain$run(300)
run <- function(size) { chain$run(batches * size, reset = FALSE, resetMV = TRUE); batched(as.matrix(chain$mvSamples)) }
""",
}
_TIMED = """
size <- first
while ((used <- cpu(shares <- run(size))) < seconds / 2) size <- ceiling(size * min(20, seconds / (used + 0.01)))
write.table(cbind(used, shares), "out.txt", row.names = FALSE, col.names = FALSE)
"""
_ENUMERATION = f"""
used <- cpu(fit <- {_BAS_FIT.format('method = "deterministic", n.models = 2^p')})
write(c(used, fit$probne0[-1]), "out.txt", p + 1)
"""


@dataclass
class Shares:
    by_batch: np.ndarray
    cpu_seconds: float

    @property
    def means(self) -> np.ndarray:
        return self.by_batch.mean(axis=0)

    def rate(self, truth: np.ndarray) -> float:
        """The worst uncertain term's effective draws a second. One that never moved counts as one draw."""
        uncertain = np.abs(truth - 0.5) < _UNCERTAIN
        spread = self.by_batch.var(axis=0, ddof=1)[uncertain]
        sizes = BATCHES * (truth * (1 - truth))[uncertain] / np.maximum(spread, 1e-300)
        return float(np.where(spread > 0, sizes, 1).min() / self.cpu_seconds)


def is_installed(package: str) -> bool:
    command = ["Rscript", "-e", f"stopifnot(nzchar(system.file(package = '{package}')))"]
    return bool(shutil.which("Rscript")) and not subprocess.run(command, capture_output=True, check=False).returncode


def can_sample(peer: str, problem: Simulated, prior: str) -> bool:
    return {"BAS": prior == "g-prior" and not problem.is_binary, "nimble": prior == "independent"}.get(peer, True)


def in_r(code: str, problem: Simulated, prior: str, seconds: float = 0) -> np.ndarray:
    settings = f"binary <- {int(problem.is_binary)} == 1; chance <- {problem.chance}; batches <- {BATCHES}\n"
    settings += f"intercept <- {INTERCEPT_PRECISION}; gamma <- {GAMMA_PRIOR}; seconds <- {seconds}\n"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for key, values in {"x": problem.x, "y": problem.y, "slab": problem.slab(prior)}.items():
            np.savetxt(folder / f"{key}.txt", values)
        (folder / "run.R").write_text(settings + _SETUP + code)
        done = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode:
            raise RuntimeError(done.stderr)
        return np.loadtxt(folder / "out.txt")


def run_engine(problem: Simulated, prior: str, draws: int) -> Shares:
    """By frequencies, like the peers, although the estimates that it reports are better."""
    model = bugsvs.loads(problem.text(prior), problem.data(prior), {"g": np.zeros(problem.x.shape[1])})
    run = model.sample(draws, chains=1, seed=1, monitor=["g"]).run
    by_batch = np.transpose([node.states.reshape(BATCHES, -1).mean(axis=1) for node in run.indicators])
    return Shares(by_batch, run.timing["sample_cpu_s"])


def compare(problem: Simulated, prior: str, peers: list[str], draws: int, seconds: float) -> None:
    ours = run_engine(problem, prior, draws)
    rate = ours.rate(ours.means)
    print(f"{problem.name}, {prior}: bugsvs {rate:,.0f}", flush=True)
    for peer in (peer for peer in peers if can_sample(peer, problem, prior)):
        table = in_r(_RUN[peer] + _TIMED, problem, prior, seconds)
        theirs = Shares(table[:, 1:], table[0, 0])
        their_rate, gap = theirs.rate(ours.means), np.abs(theirs.means - ours.means).max()
        print(f"  {peer:14}{their_rate:10,.1f}  ratio {rate / their_rate:7,.0f}  largest gap {gap:.3f}", flush=True)


def enumeration(columns: int) -> None:
    problem = collinear(columns)
    job = Job(read_inputs(Source("<model>", problem.text("g-prior")), problem.data("g-prior")), Settings())
    assert job.plan.engine is not None
    memory = job.start(0).memory
    seconds = []
    for _ in range(2):  # the first loads the kernel
        began = time.process_time()
        exact = enumerate_models(job.plan.engine, memory, np.array([1 / problem.y.var()]))
        seconds.append(time.process_time() - began)
    assert exact is not None
    ours = [exact.probabilities[exact.states >> k & 1 == 1].sum() for k in range(columns)]
    used, *theirs = in_r(_ENUMERATION, problem, "g-prior")
    print(
        f"all models of {columns} terms: bugsvs {seconds[1]:.3f} s, BAS {used:.3f} s, ratio {used / seconds[1]:.1f}, "
        f"largest gap {np.abs(np.subtract(ours, theirs)).max():.4f}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*PROBLEMS, "enumeration"])
    parser.add_argument("--peers", nargs="*", default=PEERS, choices=PEERS)
    parser.add_argument("--priors", nargs="*", default=PRIORS, choices=PRIORS)
    parser.add_argument("--seconds", type=float, default=10, help="for each peer")
    parser.add_argument("--draws", type=int, default=100_000, help=f"of bugsvs; a multiple of {BATCHES}")
    options = parser.parse_args()
    peers = [peer for peer in options.peers if is_installed(peer)]
    print(f"Not installed: {', '.join(sorted(set(options.peers) - set(peers))) or 'none'}.")
    print("Effective draws per CPU second of the worst indicator whose probability lies between 0.02 and 0.98.")
    for part in options.parts:
        if part != "enumeration":
            for prior in options.priors:
                compare(PROBLEMS[part](), prior, peers, options.draws, options.seconds)
        elif "BAS" in peers:
            for columns in 15, 20:
                enumeration(columns)


if __name__ == "__main__":
    main()
