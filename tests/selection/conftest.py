import pytest


@pytest.fixture
def no_product_space(monkeypatch, no_trial):
    """A model with one indicator is small enough to check, and would otherwise not be left to the engine."""
    monkeypatch.setattr("bugsvs.sampling.job.use_product_space", lambda *_, **__: None)
