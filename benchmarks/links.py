"""Tables 4, 7, 8 and 9 of Ntzoufras, Dellaportas and Forster (2003): ``python -m benchmarks.links [jumps families]``"""

from __future__ import annotations

import argparse

import pandas as pd

import bugsvs
from bugsvs.resources import shipped

MAPS = (0.05, 0.25, 0.4, 0.5, 0.6, 0.75, 0.95, "off", "mean", "auto")
PRINTED_ACCEPTANCE = {
    "antitoxin": (16.7, 59.5, 76.9, 69.4, 58.1, 38.3, 4.8, 12.1, 76.9, None),
    "beetles": (0.05, 5.26, 6.29, 7.48, 7.94, 6.56, 0.23, 0.14, 7.94, None),
}


def example(name: str) -> bugsvs.Model:
    folder = shipped("models") / name
    return bugsvs.load(folder / f"{name}.bug", folder / f"{name}.data.txt")


def jumps(study: str, draws: int) -> pd.DataFrame:
    """The share of link jumps accepted at each expansion point, and the largest error of a model's probability."""
    model, rows = example(f"{study}-links"), {}
    for link_map, printed in zip(MAPS, PRINTED_ACCEPTANCE[study], strict=True):
        fit = model.sample(draws, chains=2, seed=1, monitor=["L"], link_map=link_map)
        rates = fit.to_json()["acceptance"]
        accepted = rates.get("link jump", rates.get("fitted link jump"))
        rows[link_map] = {"accepted %": 100 * accepted, "printed %": printed, "mcse %": 100 * fit.models().mcse.max()}
    return pd.DataFrame(rows).T.astype(float).round(2)


def families(study: str, draws: int) -> pd.DataFrame:
    fit = example(f"{study}-families").sample(draws, chains=2, seed=1, monitor=["theta"])
    print(f"{fit.run.timing['sample_cpu_s']:.1f} CPU s; accepted: {fit.to_json()['acceptance']}")
    return fit.models().set_index("model")[["probability", "mcse"]].join(fit.link_parameter()).round(4)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (jumps, families)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--draws", type=int, default=100_000, help="in each of two chains")
    options = parser.parse_args()
    for part in options.parts:
        for study in PRINTED_ACCEPTANCE:
            print(f"\n{study}, {part}")
            print(parts[part](study, options.draws).to_string(), flush=True)
