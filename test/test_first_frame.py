"""A background that starts from a live camera's first frame, with the vehicles in it."""

import numpy as np
import pytest

from vtrack.core.exchange import Frame
from vtrack.core.parameters import Parameters
from vtrack.perception.background.adaptive import AdaptiveBackground

LORRY = np.s_[60:140, 80:240]


def foreground_share(first, later):
    """Of the lorry's place, after `later` has been shown for six seconds."""
    background = AdaptiveBackground(first.shape[:2], Parameters())
    background.classify(Frame.from_bgr(0.0, first), 0.0)
    for time_s in np.arange(0.5, 6, 0.5):
        labels = background.classify(Frame.from_bgr(time_s, later), 0.5)
    return np.mean(labels[LORRY] > 0)


@pytest.fixture
def road_and_lorry():
    road = np.full((240, 320, 3), 90, np.uint8)
    for left in range(100, 220, 24):
        road[80:120, left : left + 10] = 230
    with_lorry = road.copy()
    with_lorry[LORRY] = (60, 170, 200)
    return road, with_lorry


def test_a_plain_lorry_leaves_no_ghost_on_road_markings(road_and_lorry):
    road, with_lorry = road_and_lorry
    assert foreground_share(with_lorry, road) < 0.01


def test_a_plain_lorry_that_stops_on_road_markings_stays_foreground(road_and_lorry):
    assert foreground_share(*road_and_lorry) > 0.95
