"""Track deletion: tracks that are lost or have left, and the weaker of two in one place."""

from collections.abc import Sequence
from itertools import compress

from vtrack.core.exchange import LENGTH, POSITION
from vtrack.geometry.domain import Domain
from vtrack.geometry.footprint import overlapping_pairs
from vtrack.tracking.likelihood.multi_view import MeasurementSet
from vtrack.tracking.likelihood.spacing import could_hide
from vtrack.tracking.track import Track, traffic_of


class Deleter:
    def __init__(self, domain: Domain) -> None:
        self._domain = domain

    def survivors(self, tracks: Sequence[Track], measurements: MeasurementSet) -> list[Track]:
        """In order of id."""
        if not tracks:
            return []
        traffic = traffic_of(tracks, measurements)
        within = self._domain.keeps(traffic.states[:, POSITION]).tolist()
        alive = [here and not _is_lost(track) for track, here in zip(tracks, within, strict=True)]

        def rank(row: int) -> tuple[bool, float, int]:
            return not tracks[row].confirmed, -tracks[row].score, row

        pairs = overlapping_pairs(measurements.solids, traffic.shapes, traffic.states).tolist()
        # From the best track down, so that one that is deleted displaces no other.
        for (*_, better), (*_, worse) in sorted(sorted(map(rank, pair)) for pair in pairs):
            pair = tracks[worse], tracks[better]
            if alive[better] and not (_in_a_crowd(*pair) or _side_by_side(*pair)):
                alive[worse] = False
        return sorted(compress(tracks, alive), key=lambda track: track.vehicle_id)


def _in_a_crowd(*pair: Track) -> bool:
    """People in a group are nearer to each other than their distance from the camera is known."""
    return all(t.reliability.box_share.value > t.class_settings.life_cycle.crowded_box_share for t in pair)


def _side_by_side(*pair: Track) -> bool:
    short, long = sorted(pair, key=lambda track: track.state[LENGTH])
    return bool(short.rest and could_hide(long.states[:1], short.state[LENGTH])[0])


def _is_lost(track: Track) -> bool:
    limits, existence = track.class_settings.life_cycle, track.existence
    if existence.expired(track.speed_mps, track.covariances[0], limits):
        return True
    if track.confirmed:
        return False
    if track.reliability.box_share.value:
        return track.age_s > 2 * limits.max_tentative_s
    return existence.coast_s > limits.max_tentative_coast_s or track.age_s > limits.max_tentative_s
