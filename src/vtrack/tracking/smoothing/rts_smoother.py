"""One Gauss-Newton iteration on whole paths, as a Rauch-Tung-Striebel (RTS) smoother around the estimate.

A Kalman filter runs forward over the linearised motion and likelihoods (`kalman.py`). Then, backward:

    G = P[t] F' Pp[t+1]^-1
    xs[t] = x[t] + G (xs[t+1] - xp[t+1])
    Ps[t] = P[t] + G (Ps[t+1] - Pp[t+1]) G'

x and P are filtered, xp and Pp predicted, and xs and Ps smoothed. Sizes have no process noise, so each path
comes out with one size.
"""

import numpy as np

from vtrack.core.arrays import Floats, borrowing, compiled
from vtrack.core.exchange import KINEMATICS, SIZE, STATE_SIZE
from vtrack.tracking.kalman import posterior_covariance
from vtrack.tracking.matrices import add_applied, multiply, solve
from vtrack.tracking.motion import transitions

# A diffuse prior on the first state: x, y, heading, speed, curvature and bend.
_FIRST_SD = np.array([5.0, 5.0, 0.5, 5.0, 0.04, 0.1])


def smoothed(
    times_s: Floats,
    paths: Floats,
    information: Floats,
    gradient: Floats,
    sizes_m: Floats,
    sizes_sd_m: Floats,
    noise_sds: Floats,
    *,
    with_covariances: bool = False,
) -> tuple[Floats, Floats]:
    """Drivable paths (steps, shapes, STATE_SIZE) and their covariances, which are smoothed only on request.

    `information` and `gradient` are each step's likelihood, expanded at `paths`. The sizes are the priors.
    """
    # The steps of all shapes are in one list, in which a step's predecessor is `shapes` places before it.
    flat, shapes = paths.reshape(-1, STATE_SIZE), paths.shape[1]
    elapsed_s = (times_s[1:] - times_s[:-1]).repeat(shapes)
    predicted, jacobians, predicted_covariances = transitions(flat[:-shapes], elapsed_s, noise_sds)
    # Means are kept as offsets from `paths`.
    offsets, covariances = np.zeros(flat.shape), np.zeros((len(flat), STATE_SIZE, STATE_SIZE))
    predicted -= flat[shapes:]
    offsets[:shapes, SIZE] = sizes_m - paths[0, :, SIZE]
    first_variances = covariances[:shapes].reshape(shapes, -1)[:, :: STATE_SIZE + 1]
    first_variances[:, KINEMATICS], first_variances[:, SIZE] = _FIRST_SD**2, sizes_sd_m**2
    equations = information.reshape(covariances.shape), gradient.reshape(flat.shape)
    cross_covariances = _filter(offsets, covariances, predicted, predicted_covariances, jacobians, *equations)
    smooth_backward(
        offsets, covariances, predicted, predicted_covariances, cross_covariances, with_covariances
    )
    return paths + offsets.reshape(paths.shape), covariances.reshape(information.shape)


@compiled
def _filter(
    means: Floats,
    covariances: Floats,
    predicted_means: Floats,
    predicted_covariances: Floats,
    jacobians: Floats,
    information: Floats,
    gradient: Floats,
) -> Floats:
    """Filter in place, and give F P. Shapes are as in `smooth_backward`.

    The first step's Gaussians come in as the priors, and the predictions as what each transition adds.
    """
    shapes, cross_covariances = len(means) - len(jacobians), np.zeros(jacobians.shape)
    prior, pull = np.empty((STATE_SIZE, STATE_SIZE)), np.empty(STATE_SIZE)
    for k in range(len(means)):
        last, informed = k - shapes, False
        if last >= 0:
            add_applied(jacobians[last], means[last], 1.0, predicted_means[last])
            _add_transformed(
                jacobians[last], covariances[last], cross_covariances[last], predicted_covariances[last]
            )
        for row in range(STATE_SIZE):
            means[k, row] = predicted_means[last, row] if last >= 0 else means[k, row]
            pull[row] = gradient[k, row]
            informed |= information[k, row, row] != 0
            for column in range(STATE_SIZE):
                prior[row, column] = (
                    predicted_covariances[last, row, column] if last >= 0 else covariances[k, row, column]
                )
                covariances[k, row, column] = prior[row, column]
        if informed:
            posterior_covariance(prior, information[k], covariances[k])
            add_applied(information[k], means[k], -1.0, pull)
            add_applied(covariances[k], pull, 1.0, means[k])
    return cross_covariances


@borrowing
def _add_transformed(matrix: Floats, covariance: Floats, product: Floats, total: Floats) -> None:
    """product += F P, and then total += F product', for a matrix F that is mostly zeros."""
    for row in range(STATE_SIZE):
        for k in range(STATE_SIZE):
            factor = matrix[row, k]
            if factor:
                for column in range(STATE_SIZE):
                    product[row, column] += factor * covariance[k, column]
    for row in range(STATE_SIZE):
        for k in range(STATE_SIZE):
            factor = matrix[row, k]
            if factor:
                for column in range(STATE_SIZE):
                    total[row, column] += factor * product[column, k]


@compiled
def smooth_backward(
    means: Floats,
    covariances: Floats,
    predicted_means: Floats,
    predicted_covariances: Floats,
    cross_covariances: Floats,
    with_covariances: bool,
) -> None:
    """Smooth filtered `means` (n, STATE_SIZE) in place and, on request, their `covariances`.

    The other three lack the last step. They hold the prediction from each row, and F P, and are spoilt.
    """
    shapes, square = len(means) - len(predicted_means), (STATE_SIZE, STATE_SIZE)
    gain, correction, work = np.empty(square), np.empty(square), np.empty(square)
    for k in range(len(predicted_means) - 1, -1, -1):
        later, gain_transposed = k + shapes, cross_covariances[k]
        for row in range(STATE_SIZE if with_covariances else 0):
            for column in range(STATE_SIZE):
                correction[row, column] = (
                    covariances[later, row, column] - predicted_covariances[k, row, column]
                )
        solve(predicted_covariances[k], gain_transposed)
        for row in range(STATE_SIZE):
            surplus = means[later, row] - predicted_means[k, row]
            for column in range(STATE_SIZE):
                means[k, column] += gain_transposed[row, column] * surplus
                gain[column, row] = gain_transposed[row, column]
        if with_covariances:
            multiply(gain, correction, work)
            multiply(work, gain_transposed, gain)
            for row in range(STATE_SIZE):
                for column in range(STATE_SIZE):
                    covariances[k, row, column] += gain[row, column]
