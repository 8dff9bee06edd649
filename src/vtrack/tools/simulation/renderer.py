"""A scene as one camera records it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache

import cv2
import numpy as np
from scipy.spatial import ConvexHull

from vtrack.core.arrays import Bytes, Floats, Integers, as_bytes
from vtrack.core.exchange import Frame
from vtrack.tools.simulation import raycast
from vtrack.tools.simulation.actors import Actor
from vtrack.tools.simulation.bodies import MODELS
from vtrack.tools.simulation.scene import Scene

_SKY_BGR = (228, 218, 205)
_HAZE_M = 900.0
_CLOUD_LIGHT = np.array([0.3, -0.35, 0.887])
# Skylight, which alone reaches a shadow, is bluish.
_SHADOW_LOSS_BGR = np.array([0.4, 0.47, 0.5])
_SUN_BY_BLOCKED_BITS = (
    1 - np.array([bin(bits).count("1") / 4 for bits in range(16)])[:, None] * _SHADOW_LOSS_BGR
)
_NOISE_SLACK_PX = 64
_UNIT_BOX = np.array([(x, y, z) for x in (-0.5, 0.5) for y in (-0.5, 0.5) for z in (0, 1)])


class RenderedRecording:
    """Stands in for a video reader. A frame depends only on the scene and its time."""

    def __init__(self, scene: Scene, camera_index: int) -> None:
        site_camera = scene.site.cameras[camera_index]
        self._scene, self._index, self._camera = scene, camera_index, site_camera.camera
        count = math.ceil((scene.duration_s - site_camera.start_s) * scene.rate_hz - 1e-6)
        self.times_s = (site_camera.start_s + np.arange(count) / scene.rate_hz).round(9)
        self.first_s, self.last_s = float(self.times_s[0]), float(self.times_s[-1])

        shape = (self._camera.height, self._camera.width)
        fine_shape = (shape[0] * raycast.SAMPLES_PER_SIDE, shape[1] * raycast.SAMPLES_PER_SIDE)
        rows, columns = (np.indices(fine_shape) + 0.5) / raycast.SAMPLES_PER_SIDE - 0.5
        rays = self._camera.rays(np.stack([columns, rows], axis=-1)).reshape(*fine_shape, 3)
        self._rays = np.nan_to_num(rays).astype(np.float32)
        self._ground_m, self._empty_road = self._ground(shape)
        self._depths_m = np.full(fine_shape, np.inf, np.float32)
        self._samples = np.zeros((*fine_shape, 3), np.uint8)
        noise = np.random.default_rng([scene.seed, camera_index]).normal(
            0, scene.noise_sd, np.add(shape, _NOISE_SLACK_PX)
        )
        self._noise = np.rint(noise).astype(np.int16)
        sun = None if scene.shadow_m is None else np.array([-scene.shadow_m[0], -scene.shadow_m[1], 1.0])
        self._light = _CLOUD_LIGHT if sun is None else sun / np.linalg.norm(sun)

    def frames(self, wanted: Callable[[float], bool] | None = None) -> Iterator[Frame]:
        return (self.frame(time_s) for time_s in self.times_s.tolist() if wanted is None or wanted(time_s))

    def frames_near(self, times_s: Iterable[float]) -> Iterator[Frame]:
        nearest = dict.fromkeys(
            float(self.times_s[abs(self.times_s - time_s).argmin()]) for time_s in times_s
        )
        return map(self.frame, nearest)

    def frame(self, time_s: float) -> Frame:
        """The picture with the sensor's noise."""
        clean = Frame.from_bgr(time_s, self.picture(time_s))
        seed = [self._scene.seed, self._index, abs(round(time_s * 1000))]
        offsets = np.random.default_rng(seed).integers(_NOISE_SLACK_PX, size=(3, 2))
        planes = []
        for plane, (top, left) in zip((clean.luma, clean.chroma_u, clean.chroma_v), offsets, strict=True):
            noise = self._noise[top : top + plane.shape[0], left : left + plane.shape[1]]
            planes.append(as_bytes(cv2.add(plane, noise, dtype=cv2.CV_8U)))
        return Frame(time_s=time_s, luma=planes[0], chroma_u=planes[1], chroma_v=planes[2])

    def picture(self, time_s: float, backdrop: Bytes | None = None) -> Bytes:
        """The BGR picture, free of noise. A `backdrop` replaces the empty road."""
        picture = (self._empty_road if backdrop is None else backdrop).copy()
        posed = self._posed(time_s)
        self._cast_shadows(posed.values(), picture)
        boxes = [self._cast_body(actor, pose) for actor, pose in posed.values()]
        for box in boxes:
            raycast.resolve(box, self._depths_m, self._samples, picture)
        return picture

    def visible_shares(self, time_s: float) -> dict[int, float]:
        """By index of actor: the share of its silhouette that is in the picture and not hidden."""
        alone = {}
        for index, (actor, pose) in self._posed(time_s).items():
            left, top, right, bottom = self._cast_body(actor, pose) * raycast.SAMPLES_PER_SIDE
            window = np.s_[top:bottom, left:right]
            in_picture = self._share_in_picture(actor, pose) if right > left else 0.0
            alone[index] = window, self._depths_m[window].copy(), in_picture
            self._depths_m[window] = np.inf
        for window, depths_m, _ in alone.values():
            np.minimum(self._depths_m[window], depths_m, out=self._depths_m[window])
        shares = {}
        for index, (window, depths_m, in_picture) in alone.items():
            covered = np.isfinite(depths_m)
            shares[index] = (
                in_picture * np.sum(covered & (depths_m == self._depths_m[window])) / max(covered.sum(), 1)
            )
        for window, _, _ in alone.values():
            self._depths_m[window] = np.inf
        return shares

    def _ground(self, shape: tuple[int, int]) -> tuple[Floats, Bytes]:
        """The road point of each pixel, NaN in the sky, and the picture without traffic."""
        eye_m = self._camera.position_m.astype(np.float32)
        reach_m = eye_m[2] / np.maximum(-self._rays[..., 2:], np.float32(1e-3))
        points_m = eye_m[:2] + reach_m * self._rays[..., :2]
        clarity = np.exp(-reach_m / _HAZE_M)
        colours = self._scene.ground_bgr(points_m) * clarity + np.array(_SKY_BGR, np.float32) * (1 - clarity)
        points_m[self._rays[..., 2] >= 0] = np.nan
        ground_m, picture = (
            cv2.resize(a, shape[::-1], interpolation=cv2.INTER_AREA) for a in (points_m, colours)
        )
        return np.asarray(ground_m, np.float32), np.rint(picture).clip(0, 255).astype(np.uint8)

    def _posed(self, time_s: float) -> dict[int, tuple[Actor, Floats]]:
        actors = enumerate(self._scene.actors)
        return {
            index: (actor, actor.states_at(time_s)[:3]) for index, actor in actors if actor.present(time_s)
        }

    def _boxes(self, points_m: Floats, starts: Sequence[int] | Integers, scale: int = 1) -> Integers:
        """Left, top, right, bottom (n, 4) around each run of points, in pixels divided `scale` times."""
        pixels = (self._camera.project(points_m) + 0.5) * scale
        size = int(self._camera.width * scale), int(self._camera.height * scale)
        return raycast.bounding_boxes(pixels, np.asarray(starts, np.int64), *size)

    def _cast_body(self, actor: Actor, pose: Floats) -> Integers:
        """Returns the box of pixels that it may have touched."""
        pieces, points_m, starts = _solid(actor)
        boxes = self._boxes(_placed(points_m, pose), starts, raycast.SAMPLES_PER_SIDE)
        eye_m = self._camera.position_m
        raycast.cast_body(pieces, boxes, pose, eye_m, self._light, self._rays, self._depths_m, self._samples)
        touched = [box for box in boxes.tolist() if box[2] > box[0] and box[3] > box[1]]
        lefts, tops, rights, bottoms = zip(*touched or [(0, 0, 0, 0)], strict=True)
        spare = raycast.SAMPLES_PER_SIDE - 1
        corners = min(lefts), min(tops), max(rights) + spare, max(bottoms) + spare
        return np.array(corners, np.int64) // raycast.SAMPLES_PER_SIDE

    def _cast_shadows(self, posed: Iterable[tuple[Actor, Floats]], picture: Bytes) -> None:
        blocked = np.zeros(picture.shape[:2], np.uint8)
        for actor, pose in posed:
            reach_m = 0.3 * float(actor.size_m[1])
            patch_m = _placed(_UNIT_BOX * (actor.size_m + 2 * reach_m) * (1, 1, 0), pose)
            raycast.cast_contact_shadow(
                pose, actor.size_m, reach_m, self._boxes(patch_m, [0])[0], self._ground_m, picture
            )
            if self._scene.shadow_m is not None:
                pieces, points_m, starts = _solid(actor)
                points_m = _placed(points_m, pose)
                boxes = self._boxes(points_m + points_m[:, 2:] * (*self._scene.shadow_m, -1), starts)
                raycast.cast_sun_shadow(pieces, boxes, pose, self._light, self._ground_m, blocked)
        if self._scene.shadow_m is not None:
            shaded = np.nonzero(blocked)
            picture[shaded] = np.rint(picture[shaded] * _SUN_BY_BLOCKED_BITS[blocked[shaded]])

    def _share_in_picture(self, actor: Actor, pose: Floats) -> float:
        pixels = self._camera.project(_placed(_solid(actor)[1], pose)) + 0.5
        size = np.array([self._camera.width, self._camera.height])
        if np.isnan(pixels).any():
            return float(((pixels >= 0) & (pixels <= size)).all(axis=1).mean())
        outline = cv2.convexHull(pixels.astype(np.float32))
        border = (np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * size).astype(np.float32)
        return min(
            max(cv2.intersectConvexConvex(outline, border)[0], 0) / max(cv2.contourArea(outline), 1e-9), 1.0
        )


def recordings(scene: Scene) -> list[RenderedRecording]:
    """One for each camera, as `pipeline.track` takes them."""
    return [RenderedRecording(scene, index) for index in range(len(scene.site.cameras))]


def _placed(points_m: Floats, pose: Floats) -> Floats:
    cosine, sine = math.cos(pose[2]), math.sin(pose[2])
    return np.asarray(
        points_m @ np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]) + (*pose[:2], 0)
    )


@lru_cache(maxsize=256)
def _solid(actor: Actor) -> tuple[raycast.Pieces, Floats, Integers]:
    """An actor's pieces at its size and paint, all their corners, and where each piece's corners start."""
    pieces = actor.pieces or MODELS[actor.vehicle_class].pieces
    corners = [piece.points * actor.size_m for piece in pieces]
    planes = [np.unique(ConvexHull(points).equations.round(9), axis=0) for points in corners]
    scale = np.concatenate([np.repeat(actor.size_m, 2), np.ones(3)])
    patches = []
    for piece in pieces:
        rows = [(*patch.x, *patch.side, *patch.z, *(patch.bgr or actor.paint_bgr)) for patch in piece.patches]
        patches.append(np.array([(0, 0, 0, 0, 0, 0, *(piece.bgr or actor.paint_bgr)), *rows]) * scale)
    solid = raycast.Pieces(
        first_plane=_starts(planes),
        planes=np.concatenate(planes),
        first_patch=_starts(patches),
        patches=np.concatenate(patches),
    )
    return solid, np.concatenate(corners), _starts(corners)[:-1]


def _starts(runs: Sequence[Floats]) -> Integers:
    return np.cumsum([0, *map(len, runs)])
