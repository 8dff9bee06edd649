"""The extended Kalman filter's prediction, and its update in information form.

    predict:  x = f(x),   P = F P F' + Q
    update:   P+ = (I + P H)^-1 P,   x+ = x + P+ (g + H (a - x))

H and g are the information matrix and the gradient of a log likelihood that was expanded at the state a.
This form needs no inverse of P or H, so either may be singular.
"""

import math

import numpy as np

from vtrack.core.arrays import Floats, compiled
from vtrack.core.exchange import STATE_SIZE, X, Y
from vtrack.tracking.matrices import add_applied, multiply, solve
from vtrack.tracking.motion import transitions


def position_sd_m(covariance: Floats) -> float:
    return math.sqrt(covariance.item(X, X) + covariance.item(Y, Y))


@compiled
def normal_equations(count: int) -> tuple[Floats, Floats]:
    """Zeros for H and g of so many hypotheses, to which each cue adds its terms."""
    return np.zeros((count, STATE_SIZE, STATE_SIZE)), np.zeros((count, STATE_SIZE))


@compiled
def kalman_predict(
    states: Floats, covariances: Floats, elapsed_s: float, noise_sds: Floats
) -> tuple[Floats, Floats]:
    """Of k Gaussians, each with its row of `process_noises`."""
    times_s, half = np.empty(len(states)), np.empty((STATE_SIZE, STATE_SIZE))
    times_s.fill(elapsed_s)
    predicted, jacobians, spreads = transitions(states, times_s, noise_sds)
    for k in range(len(states)):
        multiply(jacobians[k], covariances[k], half)
        for row in range(STATE_SIZE):
            for column in range(row + 1):
                total = spreads[k, row, column]
                for i in range(STATE_SIZE):
                    total += half[row, i] * jacobians[k, column, i]
                spreads[k, row, column] = spreads[k, column, row] = total
    return predicted, spreads


@compiled
def kalman_update(
    means: Floats, covariances: Floats, expanded_at: Floats, information: Floats, gradient: Floats
) -> tuple[Floats, Floats]:
    """The posterior of k Gaussians. Vectors are (k, STATE_SIZE), and matrices (k, STATE_SIZE, STATE_SIZE)."""
    updated, posterior, gradient_at_mean = means.copy(), np.empty_like(covariances), gradient.copy()
    for k in range(len(means)):
        posterior_covariance(covariances[k], information[k], posterior[k])
        add_applied(information[k], expanded_at[k], 1.0, gradient_at_mean[k])
        add_applied(information[k], means[k], -1.0, gradient_at_mean[k])
        add_applied(posterior[k], gradient_at_mean[k], 1.0, updated[k])
    return updated, posterior


@compiled
def posterior_covariance(covariance: Floats, information: Floats, posterior: Floats) -> None:
    """Write P+. All three are (STATE_SIZE, STATE_SIZE)."""
    system = np.empty((STATE_SIZE, STATE_SIZE))
    multiply(covariance, information, system)
    for row in range(STATE_SIZE):
        system[row, row] += 1
        for column in range(STATE_SIZE):
            posterior[row, column] = covariance[row, column]
    solve(system, posterior)
    for row in range(STATE_SIZE):
        for column in range(row):
            posterior[row, column] = posterior[column, row] = (
                posterior[row, column] + posterior[column, row]
            ) / 2
