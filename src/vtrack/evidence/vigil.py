"""When to give a vehicle up."""

from vtrack.arrays import Floats
from vtrack.evidence.follow import Followed, novelty, position_doubt_m
from vtrack.exchange import SPEED

DETECTED = 0.3  # Quality.detected above which a detector has seen this vehicle
_LOST_S = 0.6
_UNSEEN_S = 8.0
_UNSEEN_M = 30.0
_LOST_M = 5.0


class Vigil:
    """Times how long the pictures have spoken against a vehicle, and how long they have shown none of it."""

    def __init__(self) -> None:
        self.lost_s = 0.0
        self.unseen_s = 0.0

    def watch(self, seen: Followed, elapsed_s: float) -> None:
        quality = seen.quality
        lost = quality.visible > 0.2 and (
            quality.fill < 0.55 or (seen.contradicted and quality.support < 0.45)
        )
        detected = quality.detected > DETECTED
        self.lost_s = (
            self.lost_s + elapsed_s if lost and not detected else max(self.lost_s - elapsed_s / 2, 0.0)
        )
        # A vehicle that stands may stay hidden for longer.
        hidden_s = elapsed_s * novelty(seen.states[0, SPEED], elapsed_s)
        self.unseen_s = self.unseen_s + hidden_s if quality.own < 0.04 and not detected else 0.0

    def gave_up(self, speed_mps: float, covariance: Floats) -> bool:
        hidden = self.unseen_s > _UNSEEN_S or self.unseen_s * abs(speed_mps) > _UNSEEN_M
        return hidden or self.lost_s > _LOST_S or position_doubt_m(covariance) > _LOST_M
