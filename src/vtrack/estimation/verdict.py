"""Whether a fitted passage is a vehicle, or a ghost, or a double of a better one."""

from collections.abc import Iterable

import numpy as np

from vtrack.estimation.joining import shared_share
from vtrack.estimation.passage import Passage

_LEAST_TRAVEL_M = 1.5
_LEAST_EVIDENCE = 0.6


def is_vehicle(passage: Passage, others: Iterable[Passage]) -> bool:
    fit = passage.fit
    if np.hypot(*np.ptp(fit.states[:, :2], axis=0)) < _LEAST_TRAVEL_M or passage.evidence < _LEAST_EVIDENCE:
        return False
    return sum(shared_share(fit, other.fit) for other in others if other.evidence > passage.evidence) < 0.5
