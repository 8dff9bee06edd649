"""The perception stage on drawn pictures: pixel labels, light, sway, poles, and what stands still."""

import cv2
import numpy as np
import pytest

from vtrack.core.exchange import HIDDEN, ROAD, SHADE, VEHICLE, Blobs, Frame
from vtrack.core.parameters import Parameters
from vtrack.perception import run_length
from vtrack.perception.extractor import BlobExtractor
from vtrack.site.model import Site, SiteCamera
from vtrack.tools.simulation.scene import aimed_camera

CAMERA = aimed_camera((0, -20, 12), (0, 0), 320, 60)
ROWS = slice(70, 100)


def texture(seed, shape, level, contrast):
    noise = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=shape), (0, 0), 1.5)
    return np.dstack([level + contrast * noise / noise.std()] * 3)


STREET = texture(0, (180, 320), 120, 2)
STREET[20:24], STREET[120:160, 20::50], STREET[120:160, 21::50] = 220, 220, 220
CAR = texture(1, (30, 60), np.zeros((30, 60)), 15) + np.array([50, 50, 190])


def with_car(left, street=STREET):
    picture = street.copy()
    picture[ROWS, left : left + 60] = CAR
    return picture


class Camera:
    """Feeds pictures to the blob stage at 10 a second."""

    def __init__(self, mask=None, **parameters):
        camera = SiteCamera("cam", CAMERA, mask=mask)
        self.extractor = BlobExtractor(
            Site("street", (camera,)), camera, Parameters(step_s=0.1, **parameters)
        )
        self._rng, self._count = np.random.default_rng(2), 0

    def frame(self, picture):
        self._count += 1
        noisy = picture + self._rng.normal(0, 1, picture.shape[:2])[..., None]
        return Frame.from_bgr(self._count / 10, noisy.clip(0, 255).astype(np.uint8))

    def labels(self, *pictures):
        """Of the last picture."""
        for picture in pictures:
            self.blobs = self.extractor.process(self.frame(picture))
        return run_length.decode(self.blobs)


@pytest.mark.parametrize("seed", range(5))
def test_runs_give_the_picture_back(seed):
    rng = np.random.default_rng(seed)
    labels = rng.integers(0, 4, (rng.integers(1, 30), rng.integers(1, 20)), np.uint8).repeat(3, axis=1)
    blobs = Blobs(
        "cam", 0, labels.shape[1], 1, *run_length.encode(labels), np.empty((0, 4)), 0, np.empty((0, 6)), ""
    )
    assert (run_length.decode(blobs) == labels).all()


def test_a_car_is_vehicle_its_shadow_is_shade_and_its_points_move_with_it():
    shaded = STREET.copy()
    shaded[100:115, 100:160] *= 0.55
    camera = Camera()
    labels = camera.labels(STREET, STREET, with_car(94), with_car(100, shaded))
    assert (labels[ROWS, 100:160] == VEHICLE).mean() > 0.95
    assert (labels[102:114, 101:159] == SHADE).mean() > 0.95
    assert (labels != ROAD).sum() == pytest.approx(60 * 45, rel=0.05)
    assert np.median(camera.blobs.flow[:, :2] - camera.blobs.flow[:, 2:], axis=0) == pytest.approx(
        [6, 0], abs=0.1
    )


@pytest.mark.parametrize("change", ["exposure", "cloud", "sway"])
def test_light_and_sway_are_not_traffic(change):
    pictures = []
    for step in range(30):
        picture = with_car(20 + 6 * step)
        if change == "exposure":
            picture *= 1.3 if step > 27 else 1
        elif change == "cloud":
            picture *= 1 - 0.45 / (1 + np.exp((np.arange(320) - 8 * step + 60) / 40))[:, None]
        else:
            picture = cv2.warpAffine(
                picture, np.c_[np.eye(2), 2 * np.sin([step, step / 2])], (320, 180), borderMode=1
            )
        pictures.append(picture)
    labels = Camera().labels(STREET, *pictures)
    assert (labels[ROWS, 194:254] == VEHICLE).mean() > 0.9
    assert (labels != ROAD).sum() < 1.15 * 60 * 30


def test_an_empty_road_is_followed_into_the_dusk():
    camera = Camera()
    assert (camera.labels(*(STREET * gain for gain in np.geomspace(1, 0.15, 120))) == ROAD).mean() > 0.999
    assert (camera.labels(with_car(100) * 0.15)[ROWS, 100:160] != ROAD).mean() > 0.9


def test_the_gap_that_a_car_leaves_heals_but_a_waiting_car_stays():
    camera = Camera()
    labels = camera.labels(*(with_car(20 + min(8 * step, 200)) for step in range(120)))
    assert (labels[ROWS, 20:80] == ROAD).all()
    assert (labels[ROWS, 220:280] == VEHICLE).mean() > 0.95


def test_a_car_that_outstays_the_longest_wait_becomes_road():
    assert (Camera(max_wait_s=3).labels(STREET, *[with_car(100)] * 60) == ROAD).mean() > 0.999


def test_the_preview_finds_the_road_under_a_car_that_hides_it_most_of_the_time():
    camera = Camera()
    passing = [with_car(100)[..., ::-1] if step % 3 == 0 else STREET for step in range(26)]
    camera.extractor.preview(map(camera.frame, [with_car(100)] * 34 + passing))
    assert (camera.labels(with_car(100))[ROWS, 100:160] == VEHICLE).mean() > 0.95


def test_a_pole_is_learned_and_a_mask_is_obeyed():
    def behind_pole(picture):
        picture[40:140, 158:162] = 60
        return picture

    mask = np.zeros((180, 320), bool)
    mask[:, 300:] = True
    passage = [behind_pole(with_car(left)) for left in range(20, 260, 10)]
    labels = Camera(mask).labels(behind_pole(STREET.copy()), *passage * 5)
    assert (labels[75:95, 158:162] == HIDDEN).all()
    assert (labels[:, 300:] == HIDDEN).all()
    assert (labels[:, :300] == HIDDEN).sum() < 400
