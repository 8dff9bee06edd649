"""The sizes of a country's cars, from which the traffic gives a picture its scale."""

from dataclasses import dataclass

import numpy as np

from vtrack.core.arrays import Floats

# Of a vehicle's length, width and height: a long car tends to be wide and high too.
SIZE_CORRELATION = 0.4 + 0.6 * np.eye(3)


@dataclass(frozen=True, eq=False)
class Fleet:
    """Cars only: hatchbacks, saloons and sports utility vehicles, without mirrors."""

    size_m: Floats  # (3): the mean length, width and height
    size_sd_m: Floats  # (3): how one car differs from the mean
    scale_sd: float  # how far the mean at one site may lie from the fleet's, as a share


def _fleet(size_m: tuple[float, ...], size_sd_m: tuple[float, ...], scale_sd: float) -> Fleet:
    return Fleet(np.array(size_m), np.array(size_sd_m), scale_sd)


# These are rounded estimates from the dimensions of each market's common models, not a census.
FLEETS = {
    "any": _fleet((4.42, 1.80, 1.53), (0.36, 0.08, 0.11), 0.03),
    "european": _fleet((4.35, 1.79, 1.52), (0.34, 0.07, 0.10), 0.015),
    "north-american": _fleet((4.80, 1.88, 1.63), (0.36, 0.08, 0.16), 0.02),
    "chinese": _fleet((4.60, 1.81, 1.56), (0.26, 0.06, 0.11), 0.015),
    "japanese": _fleet((4.05, 1.64, 1.62), (0.55, 0.13, 0.13), 0.025),
    "indian": _fleet((3.95, 1.70, 1.57), (0.33, 0.09, 0.10), 0.02),
}
DEFAULT_FLEET = "any"
