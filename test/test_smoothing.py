"""The smoother's parts: its linear algebra, and the history that it works on."""

import numpy as np
import pytest

from vtrack.core.arrays import percentile
from vtrack.core.exchange import KINEMATICS, SIZE, SPEED, STATE_SIZE, FusedStep, Hypotheses
from vtrack.tracking.motion import process_noises, transitions
from vtrack.tracking.settings import DEFAULT_SETTINGS
from vtrack.tracking.smoothing.history import History
from vtrack.tracking.smoothing.path_boxes import BoxSummary
from vtrack.tracking.smoothing.rts_smoother import _FIRST_SD, smoothed
from vtrack.tracking.smoothing.validation import TrackStatistics, is_road_user

CAR = np.array([0, 0, 0.3, 5, 0.01, 0, 4.5, 1.8, 1.5])


def test_a_percentile_is_numpys():
    rng = np.random.default_rng(0)
    for count in range(1, 12):
        values = rng.normal(size=(count, 2))
        for percent in (0, 5, 50, 80, 100):
            assert percentile(values, percent) == pytest.approx(np.percentile(values, percent, axis=0))


def test_the_motion_model_has_its_jacobian():
    rng = np.random.default_rng(0)
    states = CAR + rng.normal(0, (9, 9, 2, 8, 0.2, 0.3, 1, 0, 0), (40, STATE_SIZE))
    elapsed_s, sds = rng.normal(0, 0.4, len(states)), np.ones((1, 4))
    predicted, jacobians, _ = transitions(states, elapsed_s, sds)
    for column, step in enumerate(1e-7 * np.eye(STATE_SIZE)[KINEMATICS]):
        change = transitions(states + step, elapsed_s, sds)[0] - predicted
        assert jacobians[..., column] == pytest.approx(change / 1e-7, abs=1e-4)


def test_the_smoother_gives_the_posterior_of_the_whole_path(catalogue):
    """The reference conditions the joint Gaussian of all steps at once. One step has no measurement."""
    rng, times_s, steps = np.random.default_rng(0), np.array([0, 0.2, 0.5, 0.6, 0.9]), 5
    paths = CAR + rng.normal(0, 0.02, (steps, 2, STATE_SIZE))
    roots = rng.normal(0, 2, (steps, 2, STATE_SIZE, 4)) * (np.arange(steps) != 2)[:, None, None, None]
    information, gradient = roots @ roots.swapaxes(2, 3), roots.sum(axis=3)
    sizes_m, sds_m = catalogue.sizes_m[:2], catalogue.sizes_sd_m[:2]
    noise_sds = process_noises(catalogue, DEFAULT_SETTINGS)[:2]
    found, covariances = smoothed(
        times_s, paths, information, gradient, sizes_m, sds_m, noise_sds, with_covariances=True
    )
    for shape in range(2):
        path = paths[:, shape].copy()
        ahead, jacobians, noises = transitions(path[:-1], np.diff(times_s), noise_sds[[shape]])
        shifts = np.vstack([np.zeros(STATE_SIZE), ahead - path[1:]])
        shifts[0, SIZE] = sizes_m[shape] - path[0, SIZE]
        chain, spread, measured = np.zeros((3, steps, STATE_SIZE, steps, STATE_SIZE))
        each = np.arange(steps)
        chain[each[1:], :, each[:-1]], measured[each, :, each] = jacobians, information[:, shape]
        spread[each, :, each] = np.diag(np.r_[_FIRST_SD, sds_m[shape]] ** 2), *noises
        chain, spread, measured = (part.reshape(path.size, -1) for part in (chain, spread, measured))
        carry = np.linalg.inv(np.eye(path.size) - chain)
        mean, prior = carry @ shifts.ravel(), carry @ spread @ carry.T
        posterior = np.linalg.solve(np.eye(path.size) + prior @ measured, prior)
        mean += posterior @ (gradient[:, shape].ravel() - measured @ mean)
        assert found[:, shape] == pytest.approx(path + mean.reshape(path.shape), abs=1e-6)
        blocks = posterior.reshape(steps, STATE_SIZE, steps, STATE_SIZE)[each, :, each]
        assert covariances[:, shape] == pytest.approx(blocks, abs=1e-6)


def step_with(time_s, speeds_mps):
    """A step without cameras, in which the vehicles with these ids have these speeds."""
    vehicles = []
    for vehicle_id, speed_mps in speeds_mps.items():
        states, empty = CAR[None].copy(), np.empty(0)
        states[0, SPEED] = speed_mps
        gaussian = np.zeros(1, np.int32), np.ones(1), states, np.eye(STATE_SIZE)[None]
        vehicles.append(Hypotheses(vehicle_id, True, *gaussian, empty, empty, empty, 1.0))
    return FusedStep(time_s, (), tuple(vehicles), np.zeros(2), False)


def test_a_long_wait_is_thinned_a_part_at_a_time_and_the_drive_before_it_is_kept():
    history = History({})
    for time_s in np.arange(0, 900, 0.25).tolist():
        history.add(step_with(time_s, {} if time_s < 100 else {1: 5.0 * (time_s < 200)}))
        if time_s % 2 == 0:
            history.prune({} if time_s < 100 else {1: 100.0})
    assert history.steps[0].time_s == 55.25
    assert len(history.between(55.25, 200)) == 580
    assert 20 < len(history.between(200, 850)) < 200
    assert len(history.between(855, 900)) == 180


def test_a_smoothed_path_takes_the_place_of_the_filtered_one(catalogue):
    history, excluded = History({}), np.array([2])
    for time_s in range(4):
        history.add(step_with(float(time_s), {1: 1.0, 2: 2.0}))
    history.remove(1, 0.0, 3.0)
    history.place(1, 3, np.array([1.0, 1.5, 2.0]), CAR * np.array([[1], [2], [3]]))
    others = [step.others(excluded, catalogue.solids, 0, CAR, displaces=False) for step in history.steps]
    assert [traffic.shapes.tolist() for traffic in others] == [[], [3], [3], []]
    assert others[2].states[0] == pytest.approx(3 * CAR)
    assert not len(history.steps[1].others(excluded, catalogue.solids, 0, CAR, displaces=True).shapes)


@pytest.mark.parametrize(
    ("foreground", "box_share", "is_reported"), [(1.0, 0.7, False), (0.6, 0.7, True), (1.0, 0.95, True)]
)
def test_a_track_on_bare_road_needs_boxes_of_its_own_unless_the_foreground_fails(
    foreground, box_share, is_reported
):
    boxes = BoxSummary(evidence=10, share=box_share, expected=20, score=0.55, overlap=0.67)
    statistics = TrackStatistics(0.1, 0.0, 0.3, 0.05, -2.0, 0.0, 11.0, 18.0, boxes, foreground)
    assert is_road_user(statistics, DEFAULT_SETTINGS.validation, moved=True) == is_reported


@pytest.mark.parametrize(("borrowed", "is_reported"), [(0.0, True), (0.5, False)])
def test_a_track_in_another_s_place_is_reported_only_with_other_boxes(borrowed, is_reported):
    boxes = BoxSummary(evidence=10, share=0.99, expected=9, score=0.5, overlap=0.77)
    statistics = TrackStatistics(0.4, 0.0, 0.5, 0.2, 0.5, 0.0, 11.0, 18.0, boxes, 1.0, borrowed)
    assert is_road_user(statistics, DEFAULT_SETTINGS.validation, moved=True) == is_reported
