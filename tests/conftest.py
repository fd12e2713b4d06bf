from pathlib import Path

import pytest

HAS_REFERENCE_MATERIAL = (Path(__file__).parents[2] / "shared").is_dir()


@pytest.fixture
def no_trial(monkeypatch):
    """A test of the engine on a hard case would otherwise test the product space that replaces it."""
    for module in "bugsvs.model", "bugsvs.sampling.trial":  # in this order, or the first would import the stand-in
        monkeypatch.setattr(f"{module}.deserves_trial", lambda _: False)


def pytest_collection_modifyitems(items):
    """A test with a case for each reference file has no cases without the files. Its skip should say why."""
    for item in items:
        if any("empty parameter set" in mark.kwargs.get("reason", "") for mark in item.iter_markers("skip")):
            if HAS_REFERENCE_MATERIAL:
                raise pytest.UsageError(f"{item.nodeid} found no cases")
            item.add_marker(pytest.mark.skip(reason="its cases are the reference files in ../shared"), append=False)


def pytest_terminal_summary(terminalreporter):
    if not HAS_REFERENCE_MATERIAL and terminalreporter.stats.get("skipped"):
        terminalreporter.write_line(
            "There is no ../shared, so the comparisons with other programs' recorded output were skipped. "
            "Some of those skips stand for hundreds of cases each; -rs lists them."
        )
