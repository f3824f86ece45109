import numpy as np
import pytest

from cctmpc_ros.timing.joining import Joiner

MS = 1_000_000


def test_a_fast_part_is_interpolated_to_the_stamps_of_a_slow_one():
    joiner, found = Joiner([0, 1], 0.04), []
    for now in range(1000, 1400):
        if now % 7 == 0:
            found += joiner.add({1: 2.0 * now}, now * MS)
        if now % 40 == 15:  # a frame comes 15 ms after its stamp
            found += joiner.add({0: -1.0 * (now - 15)}, (now - 15) * MS)
    assert [stamp // MS for _, stamp in found[-8:]] == list(range(1080, 1400, 40))
    for values, stamp in found[-8:]:
        assert values == pytest.approx(np.array([-1, 2]) * stamp / MS)


def test_a_part_that_stops_gives_no_measurement_from_old_values():
    joiner = Joiner([0, 1], 0.04)
    for now in range(1000, 1200, 40):
        joiner.add({0: 1.0}, now * MS)
        assert len(joiner.add({1: 2.0}, now * MS)) == 1
    assert not any(joiner.add({0: 1.0}, now * MS) for now in range(1200, 2000, 40))
