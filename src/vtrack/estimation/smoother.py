"""One Gauss-Newton step on whole paths: a Kalman smoother around the present estimate."""

import numpy as np

from vtrack.arrays import Floats
from vtrack.exchange import LENGTH, STATE_SIZE
from vtrack.geometry.motion import transitions

_LOOSE_SD = np.array([5.0, 5.0, 0.5, 5.0, 0.04, 0.1])
_IDENTITY = np.eye(STATE_SIZE)


def smoothed(
    times_s: Floats, paths: Floats, information: Floats, pull: Floats, sizes_m: Floats, sizes_sd_m: Floats
) -> tuple[Floats, Floats]:
    """Drivable paths (n, k, STATE_SIZE), each with one size, and their covariances.

    `information` and `pull` are each step's likelihood, expanded at `paths`. The sizes are the priors.
    """
    count, shapes = paths.shape[:2]
    moved = transitions(paths[:-1].reshape(-1, STATE_SIZE), np.diff(times_s).repeat(shapes))
    ahead, slopes, noises = (values.reshape(count - 1, shapes, *values.shape[1:]) for values in moved)
    turned, gaps = slopes.transpose(0, 1, 3, 2), (ahead - paths[1:])[..., None]
    # Means are kept as offsets from `paths`.
    before, after = np.zeros((2, count, shapes, STATE_SIZE, 1))
    wide, narrow = np.zeros((2, count, shapes, STATE_SIZE, STATE_SIZE))
    before[0, :, LENGTH:, 0] = sizes_m - paths[0, :, LENGTH:]
    wide[0] = np.hstack([np.tile(_LOOSE_SD, (shapes, 1)), sizes_sd_m])[..., None] ** 2 * _IDENTITY
    for k in range(count):
        if k:
            before[k] = gaps[k - 1] + slopes[k - 1] @ after[k - 1]
            wide[k] = slopes[k - 1] @ narrow[k - 1] @ turned[k - 1] + noises[k - 1]
        posterior = np.linalg.solve(_IDENTITY + wide[k] @ information[k], wide[k])
        narrow[k] = (posterior + posterior.transpose(0, 2, 1)) / 2
        after[k] = before[k] + narrow[k] @ (pull[k, ..., None] - information[k] @ before[k])
    gains = np.linalg.solve(wide[1:], slopes @ narrow[:-1]).transpose(0, 1, 3, 2)
    for k in range(count - 2, -1, -1):
        after[k] += gains[k] @ (after[k + 1] - before[k + 1])
        narrow[k] += gains[k] @ (narrow[k + 1] - wide[k + 1]) @ gains[k].transpose(0, 2, 1)
    return paths + after[..., 0], narrow
