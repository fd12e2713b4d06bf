"""The tables of summary, rank and mean monitors."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from bugsvs.results.arrays import in_openbugs_order
from bugsvs.results.node_statistics import node_statistics
from bugsvs.results.numerals import bugs_numeral


def summary_table(nodes: Mapping[str, np.ndarray], digits: int) -> str:
    table = node_statistics(nodes).drop(columns=["MC_error", "start"])
    lines = ["Summary statistics", "\t\t" + "\t".join(table.columns)]
    for name, *figures, sample in table.itertuples():
        lines.append("\t".join(["", name, *(bugs_numeral(x, digits) for x in figures), str(sample)]))
    return "\n".join(lines)


def rank_table(nodes: Mapping[str, np.ndarray]) -> str:
    """Quantiles of each element's rank, which is how many in its variable are no larger."""
    from scipy.stats import rankdata

    groups = defaultdict(list)
    for name in in_openbugs_order(nodes):
        groups[name.partition("[")[0], nodes[name].shape].append(name)
    ranks: dict[str, np.ndarray] = {}
    for names in groups.values():
        ranks.update(zip(names, rankdata([nodes[name] for name in names], "max", axis=0), strict=True))
    table = node_statistics(ranks)[["val2.5pc", "median", "val97.5pc"]]
    rows = ["\t".join(["", name, *(f"{x:.0f}" for x in figures)]) for name, *figures in table.itertuples()]
    return "\n".join(["Rank statistics", "\t\t" + "\t".join(table.columns), *rows])


def moment_tables(means: Mapping[str, np.ndarray], variances: Mapping[str, np.ndarray]) -> list[str]:
    """JAGS's file for each chain."""
    figures = [(name, draws.mean(axis=1)) for name, draws in means.items()]
    figures += [(name, draws.var(axis=1, ddof=min(1, draws.shape[1] - 1))) for name, draws in variances.items()]
    chains = len(figures[0][1]) if figures else 0
    return ["".join(f"{name} {values[chain]:.6g}\n" for name, values in figures) for chain in range(chains)]
