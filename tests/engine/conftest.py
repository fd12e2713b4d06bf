import pytest


@pytest.fixture(autouse=True)
def always_the_engine(no_trial):
    """These are tests of the engine itself."""
