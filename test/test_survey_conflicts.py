"""Time to collision and post-encroachment time between footprints of 4 by 2 m."""

import math

import numpy as np
import pytest
from traffic import ROUNDABOUT, STREET, along, rounding, surveyed

EAST, NORTH = [-50, 50], [-50j, 50j]


def conflicts(*transits, **settings):
    return list(surveyed(STREET, transits, **settings).conflicts.itertuples())


@pytest.mark.parametrize("later_s", [0.83, 2.0, 5.55])
def test_pet_runs_from_one_rear_leaving_to_the_other_front_arriving(later_s):
    first, second = along(7, EAST, [(0, 0), (10, 100)]), along(3, NORTH, [(later_s, 0), (later_s + 10, 100)])
    (conflict,) = conflicts(first, second)
    # The first clears the shared square 3 m past its middle, and the second enters it 3 m before.
    assert conflict.pet_s == pytest.approx(later_s - 0.6, abs=0.025)
    assert (conflict.kind, conflict.first_id, conflict.second_id, conflict.doubtful) == (
        "crossing",
        7,
        3,
        False,
    )
    assert conflict.time_s == pytest.approx(later_s + 4.7, abs=0.025)
    assert math.hypot(conflict.x_m, conflict.y_m) < 2.5
    assert math.isnan(conflict.ttc_s)


def test_a_longer_vehicle_leaves_less_time():
    bus = along(1, EAST, [(0, 0), (10, 100)], size_m=(12, 2), doubts=("poor_fit",))
    (conflict,) = conflicts(bus, along(2, NORTH, [(2, 0), (12, 100)]))
    assert (conflict.pet_s, conflict.doubtful) == (pytest.approx(1.0, abs=0.025), True)


def test_ttc_is_the_gap_over_the_closing_speed():
    ahead = along(1, EAST, [(0, 30), (10, 80)])
    # It closes at 10 m/s until 6 m are left between the bumpers.
    (conflict,) = conflicts(ahead, along(2, EAST, [(0, 0), (2, 30), (10, 70)]))
    assert (conflict.ttc_s, conflict.time_s) == pytest.approx((0.6, 2.0), abs=0.015)
    assert conflict.pet_s == pytest.approx(6 / 5, abs=0.025)
    assert (conflict.kind, conflict.first_id, conflict.max_speed_kmh) == ("rear_end", 1, pytest.approx(54))


def test_ttc_of_a_car_that_stops_short_of_a_crossing():
    stopping = along(2, NORTH, [(0, 0), (4, 40), (12, 40), (18, 100)])
    (conflict,) = conflicts(along(1, EAST, [(0, 0), (10, 100)]), stopping)
    assert (conflict.kind, conflict.ttc_s) == ("crossing", pytest.approx(0.7, abs=0.015))


@pytest.mark.parametrize(
    "other",
    [
        along(2, EAST, [(1, 0), (11, 100)]),
        along(2, [-50 + 2.2j, 50 + 2.2j], [(0, 0), (8, 100)]),
        along(2, [50 + 2.2j, -50 + 2.2j], [(0, 0), (10, 100)]),
        along(2, NORTH, [(5.7, 0), (15.7, 100)]),
    ],
    ids=["following", "overtaking", "oncoming", "late"],
)
def test_ordinary_traffic_is_no_conflict(other):
    assert conflicts(along(1, EAST, [(0, 0), (10, 100)]), other) == []


def test_entering_a_roundabout_behind_another_is_merging():
    survey = surveyed(ROUNDABOUT, [rounding(1, 3, 3, 0), rounding(2, 0, 2, 5.5)])
    assert survey.conflicts[["kind", "first_id"]].to_numpy().tolist() == [["merging", 1]]


def test_a_bent_truck_is_two_rectangles():
    def standing(bend_rad):
        return along(1, [0, 1], [(0, 0), (10, 0)], size_m=(16, 2.5), bends_rad=np.full(101, bend_rad))

    # Bent to the left, its hinge stands out 2.3 m to the right of the chord.
    beside = along(2, [-50 - 3j, 50 - 3j], [(0, 0), (10, 100)])
    assert conflicts(standing(0), beside) == []
    (conflict,) = conflicts(standing(0.7), beside)
    assert (conflict.ttc_s, conflict.doubtful) == (0, True)
