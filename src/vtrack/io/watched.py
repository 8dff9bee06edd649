"""A recording without its blind time, whose frames have their poses."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from vtrack.core.exchange import Frame
from vtrack.core.parameters import Parameters
from vtrack.io.recordings import Reader
from vtrack.io.run_record import LONGEST_PAUSE_S
from vtrack.io.timeline.model import Loss
from vtrack.io.video import VideoReader
from vtrack.perception.frame_sampling import FrameSampler
from vtrack.perception.registration.thumbnail import Thumbnail
from vtrack.perception.watch.camera import CameraWatch
from vtrack.perception.watch.reasons import FROZEN, MOVED, PARTIAL
from vtrack.perception.watch.view import CHECK_EVERY_S, SMALL_LASTING_S
from vtrack.site.model import Site, SiteCamera

# On the way to a late start, the light is followed in steps of these lengths.
_STRIDE_LIMITS_S = (2.0, 1800.0)
_MAX_AIRBORNE_STRIDE_S = 30.0
_MAX_SETTLING_S = 120.0


@dataclass
class ViewSpan:
    """A time in which a camera was blind, or had moved in a way that correction does not make up for."""

    text: str
    first_s: float
    last_s: float


class WatchedRecording:
    """Reads like the reader that it wraps. A pass ends early if the road is out of sight after `until_s`."""

    def __init__(
        self,
        reader: Reader,
        site: Site,
        camera: SiteCamera,
        step_s: float,
        until_s: float = math.inf,
        correcting: bool = True,
    ) -> None:
        self.first_s, self.last_s = reader.first_s, reader.last_s
        self._reader, self._site, self._camera = reader, site, camera
        self._step_s, self._until_s, self._is_stopped = step_s, until_s, False
        self._correcting = correcting
        self._spans: list[ViewSpan] = []
        self._prepared: tuple[float, CameraWatch] | None = None

    @property
    def frames_read(self) -> int:
        return self._reader.frames_read

    @property
    def losses(self) -> list[Loss | ViewSpan]:
        """Those of the reader, and the spans found so far."""
        spans = [span for span in list(self._spans) if span.last_s - span.first_s > LONGEST_PAUSE_S]
        return [*self._reader.losses, *spans]

    def stop(self) -> None:
        """End a pass that is going through blind time."""
        self._is_stopped = True

    def frames(
        self, wanted: Callable[[float], bool] | None = None, from_s: float = -np.inf
    ) -> Iterator[Frame]:
        """Yield the `wanted` frames that show the road, from `from_s` or earlier."""
        watch, sampler, self._spans = self.watch_at(from_s), FrameSampler(self._step_s), []
        blind: ViewSpan | None = None
        doubts: dict[str, ViewSpan] = {}
        reasons, seen_s, ended_s = Counter[str](), -math.inf, self.first_s
        is_opening = from_s <= self.first_s

        def is_wanted(time_s: float) -> bool:
            return (wanted is None or wanted(time_s)) and (blind is None or sampler.wants(time_s))

        for frame in self._reader.frames(is_wanted, from_s):
            time_s, reason = frame.time_s, watch.update(frame)
            sampler.take(time_s)
            if is_opening and (span_s := watch.frozen_start_s):
                is_opening = False
                self._spans.append(ViewSpan(FROZEN, *span_s))
            for text, since_s in ((MOVED, watch.moved_s), (PARTIAL, time_s if watch.is_partial else None)):
                if since_s is None:
                    doubts.pop(text, None)
                elif text in doubts:
                    doubts[text].last_s = time_s
                else:
                    doubts[text] = ViewSpan(text, since_s, time_s)
                    self._spans.append(doubts[text])
            if blind:
                blind.last_s = ended_s = time_s
            is_opening = is_opening and not reason
            if not reason:
                blind, seen_s = None, time_s
                yield watch.posed(frame)
                continue
            if blind is None:
                first_s = seen_s if time_s - seen_s <= LONGEST_PAUSE_S else time_s
                first_s = first_s if watch.blind_s is None else max(min(watch.blind_s, first_s), ended_s)
                self._spans.append(blind := ViewSpan(reason, first_s, time_s))
                reasons.clear()
            reasons[reason] += 1
            blind.text = reasons.most_common(1)[0][0]
            # A freeze is known only by how it began, so the pass that has seen that must see it through.
            if self._is_stopped or (time_s > self._until_s and reason != FROZEN):
                return

    def frames_near(self, times_s: Iterable[float], *, loosely: bool = True) -> Iterator[Frame]:
        """Yield those sample frames that show the road, and whose poses make them lie as the first does.

        If `loosely`, they may be some seconds earlier than their times.
        """
        wanted_s = list(times_s)
        watch = self.watch_at(min(wanted_s, default=self.first_s))
        view, first_px = watch.view, None
        reader = self._reader
        read = reader.samples_near if loosely and isinstance(reader, VideoReader) else reader.frames_near
        for frame in read(wanted_s):
            if view and view.is_settled:
                view.update(Thumbnail(frame.luma, watch.layout), frame.time_s)
                if view.blind:
                    continue
                first_px = view.uncorrected_px if first_px is None else first_px
                if abs(view.uncorrected_px - first_px) > view.reach_px:
                    continue
            yield watch.posed(frame)

    def watch_at(self, from_s: float) -> CameraWatch:
        """A watch that knows the calibrated view, and has followed it up to this time."""
        from_s = min(max(from_s, self.first_s), self.last_s)
        if self._prepared is None:
            self._prepared = self._settled()
        reached_s, watch = self._prepared
        if abs(from_s - reached_s) > SMALL_LASTING_S or self._camera.pose_time_s is not None:
            self._prepared = self._followed(watch, reached_s, from_s), watch
        return deepcopy(watch)

    def _settled(self) -> tuple[float, CameraWatch]:
        watch, pose_s = CameraWatch(self._site, self._camera, self._correcting), self._camera.pose_time_s
        reached_s = self.first_s if pose_s is None else max(min(pose_s, self.last_s), self.first_s)
        if view := watch.view:
            # Uneven steps cannot keep time with a sway.
            steps = np.arange(_MAX_SETTLING_S / CHECK_EVERY_S)
            times_s = reached_s + CHECK_EVERY_S * (1.2 * steps + 0.2 * np.sin(steps))
            for frame in self._reader.frames_near(times_s, exact=pose_s is not None):
                view.update(Thumbnail(frame.luma, watch.layout), reached_s := frame.time_s)
                if view.is_settled:
                    break
            if view.memory and not view.is_settled:
                view.follower.settle()
        return reached_s, watch

    def _followed(self, watch: CameraWatch, reached_s: float, to_s: float) -> float:
        """Take the watch to a time in long strides, and in shorter ones where the scene changes."""
        if (view := watch.view) is None:
            return to_s
        # The last seconds are seen closely, so that a move is confirmed by then.
        near_s = max(to_s - SMALL_LASTING_S - 1, self.first_s)
        stride_s = longest_s = _MAX_AIRBORNE_STRIDE_S if self._camera.airborne else _STRIDE_LIMITS_S[1]
        while reached_s != near_s:
            stride_s = min(stride_s, abs(near_s - reached_s))
            is_last = stride_s == abs(near_s - reached_s)
            next_s = near_s if is_last else reached_s + math.copysign(stride_s, near_s - reached_s)
            for frame in self._reader.frames_near([next_s]):
                thumbnail = Thumbnail(frame.luma, watch.layout)
                if (
                    stride_s > _STRIDE_LIMITS_S[0]
                    and view.is_following
                    and not view.recognises(thumbnail, next_s)
                ):
                    stride_s /= 2
                    break
                view.update(thumbnail, frame.time_s)
            else:
                reached_s, stride_s = next_s, min(2 * stride_s, longest_s)
        for frame in self._reader.frames_near(np.arange(near_s, to_s, CHECK_EVERY_S)):
            view.update(Thumbnail(frame.luma, watch.layout), frame.time_s)
        return to_s


def watched(
    site: Site, readers: Sequence[Reader], parameters: Parameters, until_s: float = math.inf
) -> list[WatchedRecording]:
    """The readers of all the site's cameras, as a run with these parameters watches them."""
    return [
        WatchedRecording(reader, site, camera, parameters.step_s, until_s, parameters.stabilise)
        for camera, reader in zip(site.cameras, readers, strict=True)
    ]
