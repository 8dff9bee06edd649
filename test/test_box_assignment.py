"""The pairing of detections with road users."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from vtrack.tracking.hungarian import best_pairs


def test_the_pairing_gains_as_much_as_scipys():
    rng = np.random.default_rng(0)
    for _ in range(300):
        shape = rng.integers(0, 9, 2)
        gains = rng.random(shape).round(rng.integers(1, 4)) * (rng.random(shape) < rng.random())
        picks = best_pairs(gains)
        rows = np.flatnonzero(picks >= 0)
        assert len(set(picks[rows])) == len(rows)
        assert (gains[rows, picks[rows]] > 0).all()
        best = gains[linear_sum_assignment(gains, maximize=True)].sum()
        assert gains[rows, picks[rows]].sum() == pytest.approx(best)
