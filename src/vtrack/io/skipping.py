"""Decides which packets of a video need not be decoded: in a pass, and for samples of the scene."""

import heapq
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from vtrack.io.h264 import Headers
from vtrack.io.timeline.stamps import REORDERED_FRAMES

# Files of other codecs mark frames as key frames that are none, and those decode to grey.
_RESTARTING_CODECS = ("h264", "hevc", "mjpeg")

# H.265's video parameter set. The marked byte has the number of temporal layers.
_PARAMETER_SET = re.compile(rb"\x40\x01.(.)\xff\xff", re.DOTALL)
_MAX_GROUP_S = 12.0  # no more than this is read ahead

# Values of PyAV's `skip_frame`.
_NON_REFERENCE, _ALL_B = "NONREF", "BIDIR"

SlotOf = Callable[[float], int]


class Coded(NamedTuple):
    """A packet. `spare` says which kind of frame no other needs in its group of pictures."""

    time_s: float
    packet: Any
    spare: str = _NON_REFERENCE


class Savings(NamedTuple):
    """What need not be decoded. Times are those of the file."""

    quick: bool = False  # every frame that no other needs
    slot_of: SlotOf | None = None  # those of them that are not the first of their slot
    thinned: Callable[[Iterable[Coded], Callable[[], None]], Iterator[Coded]] | None = None  # a SamplePlan's


class FrameSkipper:
    """Stands between the packets of a file and its decoder."""

    def __init__(self, decoder: Any, savings: Savings, by_decoding_time: bool) -> None:
        self._decoder, self._savings = decoder, savings
        self._may_skip = (
            bool(savings.quick or savings.slot_of) and not by_decoding_time and _can_skip(decoder)
        )
        self._recent: deque[tuple[int, float]] = deque(maxlen=REORDERED_FRAMES)
        self._skippable_s: list[float] = []

    def needed(self, packets: Iterable[Coded]) -> Iterator[Any]:
        """Yield the packets to decode. Before each, the decoder is told whether it may pass over it."""
        decoder, savings = self._decoder, self._savings
        if self._may_skip:
            packets = _with_spare_b_frames(packets, decoder, savings.slot_of)
        if savings.thinned and decoder.name in _RESTARTING_CODECS:
            packets = savings.thinned(packets, decoder.flush_buffers)
        for coded in packets:
            if self._may_skip:
                decoder.skip_frame = coded.spare if self._is_skippable(coded) else "DEFAULT"
            yield coded.packet

    def skipped_s(self, decoded_s: float) -> Iterator[float]:
        """With slots, yield the times of the frames before this one that the decoder has left out."""
        while self._skippable_s and self._skippable_s[0] <= decoded_s:
            if (time_s := heapq.heappop(self._skippable_s)) < decoded_s:
                yield time_s

    def _is_skippable(self, coded: Coded) -> bool:
        """With slots, whether the packet's already has an earlier frame, which the codec stores before it."""
        if (slot_of := self._savings.slot_of) is None:
            return True
        if coded.packet.is_discard or not coded.time_s >= 0:
            return False
        time_s, slot = coded.time_s, slot_of(coded.time_s)
        skippable = coded.spare == _ALL_B or any(
            other == slot and other_s < time_s for other, other_s in self._recent
        )
        self._recent.appendleft((slot, time_s))
        if skippable:
            heapq.heappush(self._skippable_s, time_s)
        return skippable


def _can_skip(decoder: Any) -> bool:
    """Whether leaving out non-reference frames leaves the others as they are.

    In H.265 a higher temporal layer may still refer to such a frame.
    """
    if decoder.name == "hevc":
        found = _PARAMETER_SET.search(decoder.extradata or b"")
        return found is not None and found[1][0] >> 1 & 7 == 0
    return decoder.name in ("h264", "mpeg2video")


def _with_spare_b_frames(packets: Iterable[Coded], decoder: Any, slot_of: SlotOf | None) -> Iterator[Coded]:
    """Mark the groups of pictures that can do without all B frames. None of those may be a slot's first."""
    headers = Headers(decoder.extradata or b"")
    if not (decoder.name == "h264" and decoder.has_b_frames and headers.are_known):
        yield from packets
        return
    for group, following in _groups(packets):
        is_spare = _are_b_frames_spare(headers, group, following, slot_of)
        yield from (each._replace(spare=_ALL_B) for each in group) if is_spare else group


def _are_b_frames_spare(
    headers: Headers, group: list[Coded], following: Coded | None, slot_of: SlotOf | None
) -> bool:
    if not all(each.time_s >= 0 and not each.packet.is_discard for each in group):
        return False
    if slot_of:
        backwards = sorted(group, key=lambda each: -each.time_s)
        firsts = {slot_of(each.time_s): each.packet for each in backwards}
        if any(map(headers.may_be_b_frame, firsts.values())):
            return False
    return headers.b_frames_are_spare([each.packet for each in group], following and following.packet)


def _groups(packets: Iterable[Coded]) -> Iterator[tuple[list[Coded], Coded | None]]:
    """Yield each key frame with what follows it, and the packet after those. A long group comes in parts."""
    group: list[Coded] = []
    for coded in packets:
        if group and (coded.packet.is_keyframe or not abs(coded.time_s - group[0].time_s) <= _MAX_GROUP_S):
            yield group, coded
            group = []
        group.append(coded)
    if group:
        yield group, None


class SamplePlan:
    """Rising times at which samples are due, of frames that are `step_s` apart.

    Those in one group of pictures are brought forward together, until the first is the key frame. They are
    not drawn closer to each other, which would leave more of the traffic in a background.
    """

    def __init__(self, times_s: Iterable[float], step_s: float) -> None:
        self._due_s, self._step_s = deque(times_s), step_s

    @property
    def is_done(self) -> bool:
        return not self._due_s

    def takes(self, time_s: float) -> bool:
        """Whether the frame of this time is a sample."""
        count = len(self._due_s)
        while self._is_due_before(time_s + self._step_s / 2):
            self._due_s.popleft()
        return len(self._due_s) < count

    def thinned(
        self, time_s: Callable[[float], float], packets: Iterable[Coded], restart: Callable[[], None]
    ) -> Iterator[Coded]:
        """Yield each group's packets until its samples are taken, and call `restart` if some are left.

        `time_s` converts a packet's time to that of the plan.
        """
        for group, following in _groups(packets):
            if not (
                following
                and following.packet.is_keyframe
                and group[0].packet.is_keyframe
                and following.time_s > group[0].time_s
            ):
                yield from group
                continue
            key_s, end_s = time_s(group[0].time_s), time_s(following.time_s) - self._step_s / 2
            inside = [k for k, due_s in enumerate(self._due_s) if key_s - self._step_s / 2 <= due_s < end_s]
            for k in reversed(inside):
                self._due_s[k] += key_s - self._due_s[inside[0]]
            for coded in group:
                if not self._is_due_before(end_s):
                    restart()
                    break
                yield coded

    def _is_due_before(self, time_s: float) -> bool:
        return bool(self._due_s) and self._due_s[0] < time_s
