"""Links that a model chooses through ``link.inverse`` or ``link.family.inverse``: their names and their parameter."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bugsvs.results.ranking import Visits, model_name
from bugsvs.results.run import Run
from bugsvs.results.summary import QUANTILES
from bugsvs.syntax import nodes, walk

_NAMES = {"link.inverse": ("logit", "probit", "loglog", "cloglog"), "link.family.inverse": ("t", "loggamma")}


def name_links(run: Run, program: nodes.Program) -> None:
    """Record what the values of a link index mean, and which monitored node is the parameter of each."""
    indicators = {node.name: node for node in run.indicators}
    definitions = {
        node.target: node.value for node in walk(program) if isinstance(node, nodes.Logical) and not node.link
    }
    for call in walk(program):
        match call:
            case nodes.Call(name, (_, nodes.Variable(index, None), *rest)) if name in _NAMES and index in indicators:
                indicators[index].role, indicators[index].value_names = "link", list(_NAMES[name])
            case _:
                continue
        for parameter in (*rest, *map(definitions.get, rest)):  # type: ignore[arg-type]
            match parameter:
                case nodes.Variable(variable, None):
                    by_link = [variable] * len(_NAMES[name])
                case nodes.Variable(variable, (nodes.Variable(subscript, None),)) if subscript == index:
                    by_link = [f"{variable}[{k + 1}]" for k in range(len(_NAMES[name]))]
                case _:
                    continue
            if set(by_link) <= run.nodes.keys():
                run.about["link_parameter"] = {"index": index, "nodes": by_link}


def link_parameter_table(run: Run, top: int | None) -> pd.DataFrame:
    """Quantiles over the draws of each model alone, since the parameter of a link that is not chosen is idle."""
    found = run.about.get("link_parameter")
    link = next((node for node in run.indicators if found and node.name == found["index"]), None)
    if not found or link is None:
        return pd.DataFrame()
    parameter = np.choose(link.states - 1, [run.nodes[name] for name in found["nodes"]])
    visits, rows = Visits.of(run.indicators), {}
    for rank, state in enumerate(visits.states[:top]):
        draws = parameter[visits.ranks == rank]
        rows[model_name(run.indicators, state)] = [draws.size, *np.quantile(draws, QUANTILES)]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["draws", "q2.5", "median", "q97.5"])
    return table.rename_axis("within")
