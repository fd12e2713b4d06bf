"""What a chain keeps, against NumPy's values of the same cells."""

import numpy as np

from tests.sampling.checks import fit_of


def test_copies_products_and_computed_nodes_agree_in_any_order():
    text = """for (j in 1:40) { a[j] ~ dnorm(0, 1)  b[j] ~ dnorm(0, 1)  y[j] ~ dt(a[j] + b[j], 1, 4)
                                along[j] <- a[j] * b[j]  across[j] <- a[j] * b[41 - j]  scaled[j] <- a[j] * b[1]
                                twice[j] <- 2 * a[j]  backwards[j] <- a[41 - j]  deep[j] <- along[j] * b[j] }"""
    names = ["along", "a", "across", "twice", "backwards", "scaled", "deep", "b"]
    nodes = fit_of(text, {"y": np.zeros(40)}, 5, burn_in=0, monitor=names).run.nodes
    kept = {name: np.array([nodes[f"{name}[{j + 1}]"] for j in range(40)]) for name in names}
    a, b = kept["a"], kept["b"]
    expected = [a * b, a, a * b[::-1], 2 * a, a[::-1], a * b[0], a * b * b, b]
    assert len(np.unique([a, b])) > 80
    assert all((kept[name] == values).all() for name, values in zip(names, expected, strict=True))
