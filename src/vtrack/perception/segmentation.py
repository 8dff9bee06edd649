"""From a camera's frame to its pixel labels: shrinking, stabilisation and background subtraction."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from vtrack.core.arrays import Bytes
from vtrack.core.exchange import Frame
from vtrack.core.parameters import Parameters
from vtrack.geometry.camera import Camera
from vtrack.perception.background.adaptive import AdaptiveBackground
from vtrack.perception.masks import Mask
from vtrack.perception.registration.alignment import Alignment
from vtrack.perception.registration.stabilisation import Stabiliser
from vtrack.perception.working_picture import WorkingPicture


class BackgroundModel(Protocol):
    """Separates foreground from background in frames of the given shape."""

    occluded: Mask  # where something is known to stand in front of the road
    alignment: Alignment | None  # with the background, once there is one

    def __init__(self, shape: tuple[int, int], parameters: Parameters) -> None: ...

    def preview(self, samples: list[Frame]) -> None:
        """Learn from frames that are spread over the start of a recording. They are aligned in place."""

    def classify(self, frame: Frame, elapsed_s: float) -> Bytes:
        """Update the model with a stabilised frame. Returns ROAD, SHADE or VEHICLE for each pixel."""

    def adopt(self, frame: Frame, where: Bytes) -> None:
        """Take these pixels for background."""


class Segmentation(NamedTuple):
    """All are of the working picture, in the calibrated view."""

    frame: Frame
    labels: Bytes  # ROAD, SHADE or VEHICLE; ROAD wherever a pixel is ignored
    unseen: Bytes | None  # what the frame does not show of that view
    ignored: Mask  # that, and what is always ignored


class Segmenter:
    """Takes one camera's frames in time order."""

    def __init__(
        self,
        camera: Camera,
        working: WorkingPicture,
        ignored: Mask,
        parameters: Parameters,
        background_model: type[BackgroundModel] = AdaptiveBackground,
    ) -> None:
        self._working, self._ignored, self._parameters = working, ignored, parameters
        self._background = background_model(working.shape, parameters)
        self._stabiliser = Stabiliser(camera, working.shape, working.shrink)
        self._never_seen: Bytes | None = None  # what the camera has not yet shown of its calibrated view

    @property
    def occluded(self) -> Mask:
        return self._background.occluded

    def preview(self, frames: Iterable[Frame]) -> list[Frame]:
        """Initialise the background and the static occluders. Returns the frames as they were used."""
        if samples := [self._working.frame(frame) for frame in frames]:
            samples, self._never_seen = self._stabiliser.stabilise_samples(samples)
            self._background.preview(samples)
        return samples

    def segment(self, frame: Frame, elapsed_s: float) -> Segmentation:
        working, unseen = self._stabilised(self._working.frame(frame))
        labels = self._background.classify(working, elapsed_s)
        ignored = self._ignored if unseen is None else self._ignored | Mask.of(unseen)
        ignored.erase(labels)
        return Segmentation(working, labels, unseen, ignored)

    def _stabilised(self, frame: Frame) -> tuple[Frame, Bytes | None]:
        """The frame in the calibrated view, and what it does not show of that."""
        if not self._parameters.stabilise:
            return frame, None
        background = self._background
        frame = self._stabiliser.stabilise(frame, background.alignment)
        unseen, never_seen = self._stabiliser.unseen, self._never_seen
        if background.alignment is None:
            self._never_seen = unseen
        elif never_seen is not None:
            if (entered := never_seen if unseen is None else never_seen & ~unseen).any():
                background.adopt(frame, entered)
            self._never_seen = None if unseen is None else never_seen & unseen
        return frame, unseen
