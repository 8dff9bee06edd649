"""What a network is shown and when, and what becomes of its boxes."""

from dataclasses import dataclass, field

import av
import cv2
import numpy as np
import pytest

from vtrack.core.detections import (
    MASK_SIDE,
    Detections,
    Reliability,
    detections_of,
    reliability_of,
    with_detections,
    with_reliability,
)
from vtrack.core.exchange import DETECTED_KINDS, ROAD, VEHICLE, Frame
from vtrack.core.parameters import Parameters
from vtrack.geometry.picture_boxes import overlaps, shared_areas
from vtrack.io.detectors.onnx_file import load_network
from vtrack.io.tables import read_rows
from vtrack.perception.detection.collage import alone, packed
from vtrack.perception.detection.detector import Detector
from vtrack.perception.detection.foreground import core_fills, foreground_shares, paint_masks
from vtrack.perception.detection.riders import with_riders_mounted
from vtrack.perception.detection.schedule import LookSchedule, Scope
from vtrack.perception.detection.search import Mirrored, search
from vtrack.perception.detection.still_scene import StillScene
from vtrack.perception.detection.windows import VEHICLE_PX_PER_M, Window, plan_windows
from vtrack.perception.extractor import BlobExtractor
from vtrack.perception.search_area import road_points_m, working_shrink
from vtrack.site.files.loader import load_site
from vtrack.tools.simulation.renderer import recordings
from vtrack.tools.simulation.scene import aimed_camera
from vtrack.tools.simulation.straight_road import straight_road


def found(*rows, masks=None):
    """From rows of kind, score and box."""
    class_scores = np.zeros((len(rows), len(DETECTED_KINDS)))
    for scores, (kind, score, _) in zip(class_scores, rows, strict=True):
        scores[DETECTED_KINDS.index(kind)] = score
    boxes = np.array([row[2] for row in rows], float).reshape(-1, 4)
    return Detections(
        boxes=boxes, class_scores=class_scores, searched=np.array([[0.0, 0, 99, 99]]), masks=masks
    )


@dataclass
class WhiteSpots:
    """A network that calls each white patch a car, or a pedestrian if it is upright."""

    resizable: bool = True
    input_px: tuple[int, int] = (256, 256)
    areas_px: list = field(default_factory=list)  # of the pictures that it was shown

    def __call__(self, picture):
        assert self.resizable or max(picture.shape) <= 256
        stats = cv2.connectedComponentsWithStats((picture.min(axis=2) > 245).astype(np.uint8))[2][1:]
        self.areas_px.append(picture[:, :, 0].size)
        spots = found(
            *(
                ("pedestrian" if h > 2 * w else "car", 0.9, np.array([x, y, x + w, y + h]) - 0.5)
                for x, y, w, h, _ in stats
            )
        )
        whole = np.array([[0, 0, *picture.shape[1::-1]]]) - 0.5
        return Detections(boxes=spots.boxes, class_scores=spots.class_scores, searched=whole)


def square(side_m):
    return np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * side_m / 2


@pytest.mark.parametrize("resizable", [True, False])
def test_any_place_on_the_road_is_searched_and_gives_one_box(resizable):
    rng, network = np.random.default_rng(0), WhiteSpots(resizable)
    for _ in range(12):
        camera = aimed_camera((0, -rng.uniform(25, 45), rng.uniform(6, 20)), (0, 0), 1280, 70)
        road_m = road_points_m(camera, square(40))
        windows = plan_windows(network, camera, 1, road_m, VEHICLE_PX_PER_M)
        u, v = camera.project(np.r_[rng.choice(road_m), 0][None])[0].clip(30, (1250, 690)).astype(int)
        picture = np.zeros((720, 1280, 3), np.uint8)
        picture[v - 24 : v, u - 16 : u + 16] = 255
        (box,) = search(network, Frame.from_bgr(0, picture), list(map(alone, windows))).whole.boxes
        assert box == pytest.approx(np.array([u - 16, v - 24, u + 16, v]) - 0.5, abs=6)


def test_a_large_picture_is_analysed_as_finely_as_the_far_road_needs():
    camera = aimed_camera((0, -20, 10), (0, 0), 1920, 60)
    assert [working_shrink(camera, road_points_m(camera, square(side_m))) for side_m in (20, 200)] == [2, 1]


def test_a_rider_and_a_bicycle_are_one_but_a_passer_by_is_not():
    mounted = with_riders_mounted(
        found(
            ("pedestrian", 0.8, (12, 10, 24, 42)),
            ("bicycle", 0.3, (5, 25, 33, 50)),
            ("pedestrian", 0.9, (14, 40, 28, 80)),
        )
    )
    assert [DETECTED_KINDS[kind] for kind in mounted.kinds] == ["bicycle", "pedestrian"]
    assert mounted.boxes[0].tolist() == [5, 10, 33, 50]
    assert mounted.scores[0] == pytest.approx(0.8)


def test_a_mask_becomes_the_silhouette_only_where_the_foreground_fails():
    labels = np.full((100, 100), ROAD, np.uint8)
    labels[10:31, 10:30] = VEHICLE  # a row more than its mask
    labels[58:90, 58:66] = VEHICLE  # a beam of light beside the other
    boxes = np.array([(10, 10, 30, 30), (60, 60, 90, 90)]) - 0.5
    paint_masks(
        labels, found(*(("car", 0.9, box) for box in boxes), masks=np.ones((2, MASK_SIDE, MASK_SIDE), bool))
    )
    assert (labels[:50] == VEHICLE).sum() == 21 * 20
    assert (labels[60:90, 60:90] == VEHICLE).all()
    assert (labels[50:] == VEHICLE).sum() == 30 * 30


def test_a_collage_gives_each_box_at_its_place_in_the_frame():
    rng = np.random.default_rng(0)
    for trial in range(20):
        picture, windows, boxes = np.zeros((300, 600, 3), np.uint8), [], []
        for left in range(0, 100 * rng.integers(1, 7), 100):
            left, top, width, height = rng.integers((left + 1, 0, 40, 40), (left + 10, 99, 90, 190))
            scale = rng.uniform(0.6, 1.2)
            input_px = int(scale * width), int(scale * height)
            windows.append(Window(left, top, left + width, top + height, input_px))
            boxes.append(np.array([left + 9, top + 9, left + width - 9, top + 25]) - 0.5)
            picture[top + 9 : top + 25, left + 9 : left + width - 9] = 255
        collage = packed(windows)
        assert np.count_nonzero(shared_areas(collage.places, collage.places)) == len(windows)
        network = Mirrored(WhiteSpots()) if trial % 2 else WhiteSpots()
        seen = search(network, Frame.from_bgr(0, picture), [collage]).whole.boxes
        assert seen[seen[:, 0].argsort()] == pytest.approx(np.array(boxes), abs=1.7)


def looks_s(foreground_at, boxes, duration_s):
    """The times of the looks, for the foreground at each time and the boxes of cars that move."""
    schedule, cars, times_s = LookSchedule(2.1, small=False), found(*(("car", 0.9, box) for box in boxes)), []
    for time_s in np.arange(10 * duration_s) / 10:
        labels = np.zeros((100, 100), np.uint8)
        labels[foreground_at(time_s)] = VEHICLE
        if schedule.scope(time_s, labels) is not Scope.NOTHING:
            fills, shares = core_fills(labels, cars.boxes), foreground_shares(labels, cars.boxes)
            schedule.record(time_s, cars, np.zeros(len(cars), bool), fills, shares)
            times_s.append(time_s)
    return np.array(times_s)


@pytest.mark.parametrize(
    ("foreground", "boxes", "first_wait_s", "last_wait_s"),
    [
        (np.s_[20:40, 20:40], [(20, 20, 40, 40)], 0.9, 2.1),  # calm
        (np.s_[20:90, 20:90], [(20, 20, 40, 40)], 0.1, 0.1),  # glare
        (np.s_[20:25, 20:40], [(20, 20, 40, 40)], 0.1, 0.1),  # a car that is mostly background
        (np.s_[20:50, 20:40], [(20, 20, 40, 40), (20, 30, 40, 50)], 0.5, 0.5),  # one blob of two cars
        (np.s_[:0], [], 2.0, 2.3),
    ],
)
def test_looks_are_spent_where_the_foreground_does_not_do(foreground, boxes, first_wait_s, last_wait_s):
    waits_s = np.diff(looks_s(lambda time_s: foreground, boxes, 30))
    assert waits_s[[0, -1]] == pytest.approx([first_wait_s, last_wait_s], abs=0.11)


def test_a_foreground_that_has_proved_reliable_is_doubted_at_the_first_look_that_shows_glare():
    times_s = looks_s(
        lambda time_s: np.s_[20:40, 20:40] if time_s < 30 else np.s_[20:], [(20, 20, 40, 40)], 35
    )
    assert np.diff(times_s[times_s >= 30]) == pytest.approx(0.1)
    assert times_s[times_s >= 30][0] < 32.3


class Watch:
    """A detector on a dark road, where road users are white patches."""

    def __init__(self, network):
        camera = aimed_camera((0, -30, 14), (0, 0), 960, 70)
        self.network, self.time_s = network, 0.0
        self._detector = Detector(network, camera, 1, road_points_m(camera, square(40)))

    def looks(self, duration_s, still=(), moving=(), foreground=None):
        """The looks in this time, at patches that are in the background and in the foreground."""
        luma, labels = np.full((540, 960), 60, np.uint8), np.zeros((540, 960), np.uint8)
        for left, top, right, bottom in (*still, *moving):
            luma[top:bottom, left:right] = 235
        for left, top, right, bottom in foreground or moving:
            labels[top:bottom, left:right] = VEHICLE
        chroma = np.full((270, 480), 128, np.uint8)
        times_s = self.time_s + np.arange(0, duration_s, 0.25)
        self.time_s += duration_s
        self.network.areas_px.clear()
        looks = (self._detector.detect(Frame(time_s, luma, chroma, chroma), labels) for time_s in times_s)
        return [look for look in looks if len(look.searched)]


def holds(look, *boxes):
    return len(look) == len(boxes) and (overlaps(np.array(boxes), look.boxes).max(axis=1) > 0.7).all()


PARKED, PASSING, WALKER = (300, 250, 380, 290), (600, 300, 690, 340), (500, 220, 510, 254)


@pytest.fixture(params=[True, False])
def settled(request):
    """It will not search all the road again for 25 s."""
    watch = Watch(WhiteSpots(resizable=request.param))
    assert all(holds(look, PARKED) for look in watch.looks(35, [PARKED]))
    return watch


def test_a_still_picture_keeps_its_boxes_without_a_run_of_the_network(settled):
    looks = settled.looks(10, [PARKED])
    assert len(looks) >= 4
    assert all(holds(look, PARKED) for look in looks)
    assert not settled.network.areas_px
    settled.looks(20, [PARKED])
    assert settled.network.areas_px


def test_only_the_changes_are_searched_whether_or_not_they_are_foreground(settled):
    assert {holds(look, PARKED, PASSING) for look in settled.looks(5, [PARKED], [PASSING])} == {True}
    assert max(settled.network.areas_px) < 256**2
    crawling = (200, 180, 260, 210)
    assert {holds(look, crawling) for look in settled.looks(5, [crawling])} == {True}


def test_a_vehicle_that_stands_is_remembered_while_traffic_hides_it(settled):
    bus = (280, 230, 420, 300)
    assert {holds(look, bus) for look in settled.looks(5, moving=[bus])} == {True}
    assert {holds(look, PARKED) for look in settled.looks(5, [PARKED])} == {True}
    assert not settled.network.areas_px


def test_a_vehicle_that_reaches_beyond_its_changes_is_found_whole(monkeypatch):
    watch, lorry, lamps = Watch(WhiteSpots()), (500, 300, 800, 360), (500, 300, 600, 360)
    watch.looks(35)
    monkeypatch.setattr(StillScene, "changed", lambda self, cells: cells.foreground)
    assert holds(watch.looks(3, moving=[lorry], foreground=[lamps])[0], lorry)


def test_foreground_that_is_no_traffic_costs_at_most_a_crop(settled):
    settled.looks(5, [PARKED], foreground=[(u, 304, u + 6, 310) for u in range(400, 800, 32)])
    assert not settled.network.areas_px
    assert len(settled.looks(8, [PARKED], foreground=[PASSING])) > 20
    assert 0 < max(settled.network.areas_px) < 200**2


def test_a_person_is_searched_for_at_every_step_and_the_road_seldom(settled):
    settled.looks(3, [PARKED], [WALKER])
    looks = settled.looks(3, [PARKED], [WALKER])
    of_people = [look for look in looks if holds(look, WALKER)]
    assert (len(looks), len(of_people)) == (12, 11)
    assert not any(shared_areas(look.searched, np.array([PARKED])).any() for look in of_people)
    assert max(settled.network.areas_px) < 128**2


@pytest.fixture(scope="module")
def road():
    scene = straight_road([], 1, width=320)
    return scene.site, recordings(scene)[0].picture(0)


def test_blobs_tell_a_search_that_found_nothing_from_none(road):
    site, picture = road
    plain = BlobExtractor(site, site.cameras[0], Parameters(step_s=0.1)).process(Frame.from_bgr(0, picture))
    assert not len(detections_of(plain).searched)
    assert len(detections_of(with_detections(plain, found())).searched) == 1

    sent = found(("car", 0.75, (1, 2, 30, 40)), ("bus", 0.25, (5, 6, 70, 80)))
    blobs = with_reliability(with_detections(plain, sent), Reliability(0.5, 0.25))
    assert reliability_of(blobs) == (0.5, 0.25)
    # Older bags hold the boxes alone.
    for read in (blobs, type(plain)(**vars(plain) | {"detections": blobs.detections})):
        assert detections_of(read).boxes.tolist() == sent.boxes.tolist()
        assert detections_of(read).class_scores.tolist() == sent.class_scores.tolist()
        assert len(detections_of(read).searched) == 1


def test_boxes_are_in_the_stabilised_frame(road):
    site, picture = road
    texture = cv2.resize(
        np.random.default_rng(0).integers(0, 200, (20, 40, 3), np.uint8), picture.shape[1::-1]
    )
    texture[100:120, 150:180] = 255
    extractor = BlobExtractor(site, site.cameras[0], Parameters(step_s=0.1), WhiteSpots())
    still = extractor.process(Frame.from_bgr(0, texture))
    swayed = extractor.process(Frame.from_bgr(2, np.roll(texture, (2, -2), (0, 1))))
    assert len(still.detections) == 1
    assert swayed.detections == pytest.approx(still.detections, abs=0.6)


def test_a_real_model_finds_labelled_cars(data):
    clip = data / "real" / "footage" / "london_elephant"
    with av.open(str(clip / "video.mp4")) as container:
        frame = Frame.from_bgr(0, next(container.decode(video=0)).to_ndarray(format="bgr24"))
    camera = load_site(clip / "site.yaml").cameras[0].camera
    network = load_network(data / "real" / "models" / "yolox_nano.onnx")
    detections = Detector(network, camera, 1, road_points_m(camera, None)).detect(frame, frame.luma * 0)
    rows = (row for row in read_rows(clip / "boxes.csv", ["frame"]) if row.number("frame") == 0)
    labelled = np.array([[row.number(name) for name in ("x1", "y1", "x2", "y2")] for row in rows])
    cars = detections.boxes[detections.kinds == DETECTED_KINDS.index("car")]
    assert (abs(cars[:, None] - labelled).max(axis=2).min(axis=1) < 8).sum() >= 5
