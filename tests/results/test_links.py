import numpy as np
import pytest

from bugsvs.errors import Source
from bugsvs.results import open_result
from bugsvs.results.fit import Fit
from bugsvs.results.links import name_links
from bugsvs.results.run import Indicator, Run
from bugsvs.syntax import parse


@pytest.mark.parametrize("parameter", ["theta[F]) ", "shape) shape <- theta[F]"])
def test_the_parameter_is_summarised_only_where_its_link_is_chosen(tmp_path, parameter):
    family, model = np.array([[1, 1, 1, 2, 2, 1]]), np.array([[3, 3, 3, 3, 3, 4]])
    run = Run(
        {"theta[1]": np.array([[1.0, 2, 3, 99, 99, 7]]), "theta[2]": np.array([[99.0, 99, 99, -1, -2, 99]])},
        [Indicator("M", model, "model"), Indicator("F", family, "model")],
    )
    name_links(run, parse(Source("m", f"model {{ p <- link.family.inverse(eta, F, {parameter} }}")))
    fit = open_result(Fit(run).save(tmp_path))
    assert fit.link_parameter()["median"].to_dict() == {"M=3, F=t": 2, "M=3, F=loggamma": -1.5, "M=4, F=t": 7}
    assert fit.links().loc["M=3"].to_dict() == pytest.approx({"F=t": 1 / 2, "F=loggamma": 1 / 3})
    assert "The link's parameter" in repr(fit)
