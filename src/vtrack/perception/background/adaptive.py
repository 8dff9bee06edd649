"""The default background model: a running average with gain compensation.

Ghosts and parked vehicles are absorbed into the background, and static occluders are learned.
"""

import math

import cv2

from vtrack.core.arrays import Bytes, as_bytes
from vtrack.core.exchange import Frame
from vtrack.core.parameters import Parameters
from vtrack.perception.background.initialisation import align, initial_background
from vtrack.perception.background.occluders import Occluders
from vtrack.perception.background.running_average import RunningAverage
from vtrack.perception.background.stationary_pixels import StationaryPixels, halved_foreground
from vtrack.perception.masks import Mask
from vtrack.perception.registration.alignment import Alignment

_LEARNING_INTERVAL_S, _MAINTENANCE_INTERVAL_S = 0.45, 0.9
_REFERENCE_INTERVAL_S = 10.0
_EMPTY_SHARE = 1e-3  # of the picture in the foreground


class AdaptiveBackground:
    def __init__(self, shape: tuple[int, int], parameters: Parameters) -> None:
        self.occluded = Mask.nothing(shape)
        self.alignment: Alignment | None = None
        self._parameters = parameters
        self._stationary = StationaryPixels(shape, parameters.max_wait_s)
        self._occluders = Occluders(shape)
        self._model: RunningAverage | None = None
        self._maintained_s = self._referenced_s = -math.inf
        self._since_learning_s = 0.0

    def preview(self, samples: list[Frame]) -> None:
        align(samples)
        planes = initial_background(samples)
        self.alignment = Alignment(planes[0])
        background, foregrounds = RunningAverage(*planes), []
        for sample in samples:
            background.reset_gain()
            labels = background.classify(sample)
            foregrounds.append(halved_foreground(labels))
            self._occluders.observe(Mask.of(labels))
            self._stationary.observe(foregrounds[-1])
        # A vehicle that stood through most of the preview is in the planes, and is a ghost in other samples.
        expected = as_bytes(cv2.convertScaleAbs(planes[0]))
        step_s = (samples[-1].time_s - samples[0].time_s) / len(samples)
        for sample, changed in zip(samples, foregrounds, strict=True):
            if (ghosts := self._stationary.stale(sample.luma, expected, changed, step_s)) is not None:
                background.reset_gain()
                background.update_gain(sample)
                background.replace(sample, ghosts)
        background.reset_gain()
        background.refresh()
        self._model = background

    def classify(self, frame: Frame, elapsed_s: float) -> Bytes:
        if self._model is None:
            self._model = RunningAverage.of_frame(frame)
            self.alignment = Alignment(self._model.luma())
            self._stationary.expects_ghosts = True
        background = self._model
        labels = background.classify(frame)
        self._since_learning_s += elapsed_s
        if self._is_learning_due(labels) or not elapsed_s:
            background.learn(frame, Mask.of(labels), min(self._since_learning_s, 2 * _LEARNING_INTERVAL_S))
            self._since_learning_s = 0.0
            if abs(frame.time_s - self._maintained_s) >= _MAINTENANCE_INTERVAL_S:
                self._maintain(background, frame, labels)
        return labels

    def adopt(self, frame: Frame, where: Bytes) -> None:
        if self._model:
            self._model.replace(frame, Mask.of(where))

    def _is_learning_due(self, labels: Bytes) -> bool:
        """Traffic uncovers the road only briefly. An empty road is learned half as often, in larger steps."""
        if self._since_learning_s >= 2 * _LEARNING_INTERVAL_S:
            return True
        return (
            self._since_learning_s >= _LEARNING_INTERVAL_S
            and cv2.countNonZero(labels) >= _EMPTY_SHARE * labels.size
        )

    def _maintain(self, background: RunningAverage, frame: Frame, labels: Bytes) -> None:
        """The slow updates: absorb ghosts and parked vehicles, renew the reference, and learn occluders."""
        elapsed_s = min(abs(frame.time_s - self._maintained_s), 2 * _MAINTENANCE_INTERVAL_S)
        self._maintained_s = frame.time_s
        self._stationary.observe(changed := halved_foreground(labels))
        stale = self._stationary.stale(frame.luma, background.expected.luma, changed, elapsed_s)
        if stale is not None:
            background.replace(frame, stale)
        background.refresh()
        if abs(frame.time_s - self._referenced_s) >= _REFERENCE_INTERVAL_S:
            self.alignment, self._referenced_s = Alignment(background.luma()), frame.time_s
        if self._parameters.learn_occluders:
            self._occluders.observe(Mask.of(labels))
            self.occluded = self._occluders.mask()
