"""Recordings, read as a stream of Frames by presentation time."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from vtrack.core.arrays import as_bytes
from vtrack.core.errors import InputError
from vtrack.core.exchange import Frame
from vtrack.io.clips import LazyFrame
from vtrack.io.repeats import Cadence, find_cadence, without_repeats
from vtrack.io.skipping import SamplePlan, Savings
from vtrack.io.timeline.model import Loss
from vtrack.io.timeline.opening import Clip, open_footage
from vtrack.perception.frame_sampling import slot
from vtrack.site.model import SiteCamera

# A seek lands on the key frame before its target, so over a shorter way it gains nothing.
_MIN_SEEK_S = 12.0
# Damage that comes back within this time is reported as one span.
_LOSS_PAUSE_S = 2.0
_SHAPE_TOLERANCE = 0.01

_Note = Callable[[Loss], None]


class VideoReader:
    """One camera's recording, in any number of files. Opening checks it; each pass decodes it anew.

    `first_s` and `last_s` are the survey times of its ends, and second 0 of `timeline` is `zero_s`.
    `losses` tells in survey time what is in doubt and, after a pass of `frames`, what could not be read.
    `step_s` promises that only the first frame of each step is ever `wanted`, which saves decoding.
    """

    def __init__(self, site_camera: SiteCamera, step_s: float | None = None) -> None:
        if site_camera.video is None:
            raise InputError(
                f"camera '{site_camera.name}' has no video file. "
                "Give it 'video' or 'bag' in the site file, or use 'vtrack live'."
            )
        self._site_camera, self._step_s = site_camera, step_s
        self.frames_read, self.zero_s = 0, site_camera.start_s
        self.timeline, self._clips = open_footage(site_camera)
        self._cadences: dict[Clip, Cadence | None] = {}
        self.rate_hz = self._clips[0][1].rate_hz
        # Pairs of time in the recording and in the survey, between which both run evenly.
        ends_s = [start_s + max(clip.duration_s - 1 / clip.rate_hz, 0.0) for start_s, clip in self._clips]
        self._recording_s = np.array([self._clips[0][0], max(ends_s)])
        self._survey_s = self.zero_s + self._recording_s
        self._findings = list(self.timeline.findings)
        if site_camera.timestamps_s is not None:
            self._time_each_frame()
        self.first_s, self.last_s = float(self._survey_s[0]), float(self._survey_s[-1])
        self.losses = [self._in_survey_time(0.0, loss) for loss in self._findings]

    def add_finding(self, cause: str) -> None:
        """Add a doubt about the time of the whole recording, which every pass reports."""
        self._findings.append(Loss(self.timeline.placements[0].path, 0.0, 0.0, 0, cause))
        self.losses.append(self._in_survey_time(0.0, self._findings[-1]))

    def frames(
        self, wanted: Callable[[float], bool] | None = None, from_s: float = -np.inf
    ) -> Iterator[Frame]:
        """Yield the frames in order, from `from_s` or earlier. Those not `wanted` are not converted."""
        self.frames_read, self.losses = 0, [self._in_survey_time(0.0, loss) for loss in self._findings]
        target_s, step_s = self._seek_target_s(from_s), self._step_s if wanted else None
        for time_s, convert in self._lazy_frames(target_s, False, is_pass=True, step_s=step_s):
            self.frames_read += 1
            if (wanted is None or wanted(time_s)) and (frame := convert(time_s)) is not None:
                yield frame
        self.losses = sorted(self.losses, key=lambda loss: (loss.last_s, loss.packets))

    def frames_near(self, times_s: Iterable[float], *, exact: bool = False) -> Iterator[Frame]:
        """For each of the rising times, a frame at it or soon after; no frame comes twice.

        Unless `exact`, frames that no other depends on are not even decoded.
        """
        lazy_frames, reached_s = self._lazy_frames(self.first_s, not exact), None
        for wanted_s in times_s:
            target_s = wanted_s - 0.5 / self.rate_hz
            if reached_s is not None and target_s <= reached_s:
                continue
            if target_s - (self.first_s if reached_s is None else reached_s) > _MIN_SEEK_S:
                lazy_frames.close()
                lazy_frames = self._lazy_frames(target_s, not exact)
            for reached_s, convert in lazy_frames:
                if reached_s >= target_s and (frame := convert(reached_s)) is not None:
                    yield frame
                    break
            else:
                return

    def samples_near(self, times_s: Sequence[float]) -> Iterator[Frame]:
        """Frames that are spread as these rising times are, but lie where they are quick to decode."""
        taken_s = -np.inf
        for run_s in np.split(times_s, np.flatnonzero(np.diff(times_s) > _MIN_SEEK_S) + 1) if times_s else ():
            plan = SamplePlan(run_s.tolist(), 1 / self.rate_hz)
            with closing(self._lazy_frames(float(run_s[0]), True, plan=plan)) as lazy_frames:
                for time_s, convert in lazy_frames:
                    if time_s > taken_s and plan.takes(time_s) and (frame := convert(time_s)) is not None:
                        taken_s = time_s
                        yield frame
                    if plan.is_done:
                        break

    def key_time_s(self, time_s: float) -> float:
        """The time of the frame at which a seek to this time lands, and which is quick to decode."""
        with closing(self._lazy_frames(time_s, True)) as lazy_frames:
            return next((lazy.time_s for lazy in lazy_frames), time_s)

    def _seek_target_s(self, from_s: float) -> float:
        """Find a seek target that lands no later than `from_s`.

        In a file without an index, such as MPEG-TS, a seek lands on the key frame after its target.
        """
        early_s = 0.0
        while (target_s := min(from_s, self.last_s) - early_s) > self.first_s:
            with closing(self._lazy_frames(target_s, False)) as lazy_frames:
                landed = next(lazy_frames, None)
            if landed and landed.time_s <= from_s:
                return target_s
            early_s = 2 * early_s or _MIN_SEEK_S
        return self.first_s

    def _time_each_frame(self) -> None:
        camera, last = self._site_camera, self._clips[-1][1]
        assert camera.timestamps_s is not None
        path = camera.files.get("timestamps", Path("timestamps"))
        self._recording_s = np.concatenate([start_s + clip.frame_times_s() for start_s, clip in self._clips])
        extra = len(camera.timestamps_s) - len(self._recording_s)
        if extra < 0 or (extra and not last.is_cut_off and last.path == self.timeline.placements[-1].path):
            raise InputError(
                f"{path}: holds {len(camera.timestamps_s)} times, "
                f"but {camera.video} has {len(self._recording_s)} frames. Give one time per frame."
            )
        self._survey_s = camera.timestamps_s[: len(self._recording_s)]
        self.zero_s = float(self._survey_s[0])
        if len(self._recording_s) > 1:
            if (np.diff(self._survey_s) == 1).all() and self.rate_hz > 1:
                cause = (
                    f"counts up by 1, as frame numbers do, but is read as seconds. {last.path.name} has "
                    f"{self.rate_hz:.4g} frames a second by its own stamps. Check the column"
                )
                self._findings.append(Loss(path, 0.0, float(self._recording_s[-1]), 0, cause))
            self.rate_hz = 1 / float(np.median(np.diff(self._survey_s)))

    def survey_time_s(self, recording_s: float) -> float:
        """Convert a time of the `timeline`."""
        if self._site_camera.timestamps_s is None:
            return round(self.zero_s + recording_s, 9)
        before, after = np.clip(
            self._recording_s.searchsorted(recording_s) - np.array([1, 0]), 0, len(self._recording_s) - 1
        )
        nearer = (
            before
            if recording_s - self._recording_s[before] < self._recording_s[after] - recording_s
            else after
        )
        return float(self._survey_s[nearer])

    def _lazy_frames(
        self,
        from_s: float,
        quick: bool,
        is_pass: bool = False,
        step_s: float | None = None,
        plan: SamplePlan | None = None,
    ) -> Generator[LazyFrame, None, None]:
        """Yield the frames of all files, in survey time. Where two files overlap, the earlier one is used.

        Only a pass notes its losses, and leaves out repeated pictures.
        """
        recording_s = float(np.interp(from_s, self._survey_s, self._recording_s))
        latest_s = covered_s = -np.inf
        for start_s, clip in self._clips:
            end_s, fresh_s = start_s + clip.duration_s, covered_s - 0.5 / clip.rate_hz
            if end_s > max(recording_s, covered_s):
                note: _Note = partial(self._note, start_s) if is_pass else lambda loss: None
                cadence = self._cadence(clip, note) if is_pass else None
                slot_of = partial(self._slot, start_s, step_s) if step_s and not cadence else None
                thinned = partial(plan.thinned, partial(self._clip_to_survey_s, start_s)) if plan else None
                lazy_frames = clip.lazy_frames(recording_s - start_s, Savings(quick, slot_of, thinned), note)
                for lazy in without_repeats(lazy_frames, cadence) if cadence else lazy_frames:
                    time_s = self.survey_time_s(start_s + lazy.time_s)
                    if time_s > latest_s and start_s + lazy.time_s > fresh_s:
                        latest_s = time_s
                        yield LazyFrame(time_s, partial(self._at_calibrated_size, clip.path, lazy, note))
            covered_s = max(covered_s, end_s)

    def _cadence(self, clip: Clip, note: _Note) -> Cadence | None:
        if clip not in self._cadences:
            frames_from = partial(clip.lazy_frames, savings=Savings(), report_loss=lambda loss: None)
            self._cadences[clip] = find_cadence(frames_from, clip.duration_s)
        if cadence := self._cadences[clip]:
            cause = (
                f"repeats its pictures: about {cadence.rate_hz:.2g} a second are new, and only those are used"
            )
            note(Loss(clip.path, 0.0, clip.duration_s, 0, cause))
        return cadence

    def _at_calibrated_size(self, path: Path, lazy: LazyFrame, note: _Note, time_s: float) -> Frame | None:
        """A recorder may change its resolution. Only pictures of the same shape are scaled."""
        camera, frame = self._site_camera.camera, lazy.convert(time_s)
        if frame is None or frame.luma.shape == (camera.height // 2 * 2, camera.width // 2 * 2):
            return frame
        height, width = frame.luma.shape
        cause = f"changes its picture size to {width}x{height}, "
        if abs(width * camera.height / (height * camera.width) - 1) > _SHAPE_TOLERANCE:
            cause += "which the calibration does not fit, so these frames are left out. Track them separately"
            note(Loss(path, lazy.time_s, lazy.time_s, 1, cause))
            return None
        note(Loss(path, lazy.time_s, lazy.time_s, 0, f"{cause}which is scaled to the calibration's"))
        method = cv2.INTER_AREA if width > camera.width else cv2.INTER_LINEAR
        luma, chroma_u, chroma_v = (
            as_bytes(cv2.resize(plane, (camera.width // 2 * n, camera.height // 2 * n), interpolation=method))
            for plane, n in ((frame.luma, 2), (frame.chroma_u, 1), (frame.chroma_v, 1))
        )
        return Frame(time_s=time_s, luma=luma, chroma_u=chroma_u, chroma_v=chroma_v)

    def _clip_to_survey_s(self, start_s: float, clip_s: float) -> float:
        return self.survey_time_s(start_s + clip_s)

    def _slot(self, start_s: float, step_s: float, recording_s: float) -> int:
        return slot(self.survey_time_s(start_s + recording_s), step_s)

    def _in_survey_time(self, start_s: float, loss: Loss) -> Loss:
        first_s, last_s = (self.survey_time_s(start_s + time_s) for time_s in (loss.first_s, loss.last_s))
        return loss._replace(first_s=first_s, last_s=last_s)

    def _note(self, start_s: float, loss: Loss) -> None:
        loss = self._in_survey_time(start_s, loss)
        for index in reversed(range(len(self._findings), len(self.losses))):
            if (earlier := self.losses[index]).cause == loss.cause:
                if loss.first_s - earlier.last_s >= _LOSS_PAUSE_S:
                    break
                self.losses[index] = earlier._replace(
                    last_s=loss.last_s, packets=earlier.packets + loss.packets
                )
                return
        self.losses.append(loss)
