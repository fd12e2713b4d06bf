import signal

import pytest

from tests.fuzz import TARGETS, fuzz


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")
@pytest.mark.parametrize("target", TARGETS)
def test_a_little_fuzzing_finds_no_fault(target):
    count, accepted, faults = fuzz(target, 1, lambda count: count < 150)
    assert faults == {}
    assert 0 < accepted < count
