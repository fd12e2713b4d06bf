"""Comparisons of a fit with an answer found another way, in units of its own Monte Carlo error."""

import bugsvs


def fit_of(text, data=None, draws=4000, dialect="jags", inits=None, **options):
    return bugsvs.loads(f"model {{ {text} }}", data, inits, dialect).sample(draws, chains=2, seed=1, **options)


def assert_means(fit, expected, least_ess=200):
    summary = fit.summary()
    for name, value in expected.items():
        row = summary.loc[name]
        assert row.ess > least_ess, name
        assert abs(row["mean"] - value) < 4 * row.mcse, (name, row["mean"], value, row.mcse)


def plan_of(fit):
    return "\n".join(fit.run.about["plan"])
