"""The deviance information criterion, as OpenBUGS defines it."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
import pandas as pd

from bugsvs.results.inclusion import shown_name
from bugsvs.results.numerals import bugs_numeral
from bugsvs.results.run import Run

COLUMNS = ["Dbar", "Dhat", "DIC", "pD"]


def varying_indicators(run: Run) -> list[str]:
    return [shown_name(node) for node in run.indicators if node.states.min() < node.states.max()]


def dic_table(run: Run) -> pd.DataFrame:
    """A row for each observed variable, then ``total``. Only Dbar is given where the plug-in means nothing."""
    mean: dict[str, float] = defaultdict(float)
    with np.errstate(all="ignore"):
        for name, draws in run.log_likelihood.items():
            mean[name.partition("[")[0]] -= 2 * float(draws.mean(dtype=float))
        if not mean:
            return pd.DataFrame(columns=COLUMNS)
        names = sorted(mean)
        plug_ins = {} if varying_indicators(run) else run.plug_in_deviance
        rows = np.array([[mean[name], plug_ins.get(name, np.nan)] for name in names], dtype=float)
        average, plug_in = np.vstack([rows, rows.sum(axis=0)]).T
        figures = np.column_stack([average, plug_in, 2 * average - plug_in, average - plug_in])
    names.append("(total)" if "total" in mean else "total")
    return pd.DataFrame(figures, index=pd.Index(names, name="variable"), columns=COLUMNS)


def format_dic(table: pd.DataFrame, digits: int = 4) -> str:
    """The table as it stands in an OpenBUGS log, with its title."""
    lines = ["Deviance information", "\t".join(["", *COLUMNS, ""])]
    lines += ["\t".join([name, *(bugs_numeral(x, digits) for x in figures)]) for name, *figures in table.itertuples()]
    return "\n".join(lines) + "\n"
