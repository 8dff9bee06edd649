"""Each family's ONNX file gives the same car, and a file that could be misread is refused."""

import subprocess
import sys

import av
import numpy as np
import onnx
import onnxruntime
import pytest
from onnx_models import CELLS, SIDE, blind_yolox, write_model
from scipy.special import logit

from vtrack.cli.main import main
from vtrack.core.errors import InputError
from vtrack.core.exchange import DETECTED_KINDS
from vtrack.io.detectors import onnx_file
from vtrack.io.detectors.class_names import class_names, road_user_kinds
from vtrack.io.detectors.onnx_file import load_network
from vtrack.io.detectors.session import Session
from vtrack.io.tables import read_rows
from vtrack.perception.detection import layouts
from vtrack.perception.detection.inference import DecodedNetwork, non_maximum_suppression

PEDESTRIAN, BICYCLE, CAR, TRUCK, VAN = map(
    DETECTED_KINDS.index, ("pedestrian", "bicycle", "car", "truck", "van")
)
CORNERS, CENTRED = np.array([20.0, 12, 36, 20]), np.array([28.0, 16, 16, 8])
SCORES = np.zeros(80)
SCORES[[2, 7]] = 0.6, 0.3
ULTRALYTICS = {"author": "Ultralytics", "task": "detect", "names": {2: "car", 7: "truck", 9: "traffic light"}}
SELECTION = {"model.enc_score_head.bias": np.zeros(80)}
FOCUS = np.full((1, 12, 1, 1), 0.001)
# Half as wide again as the networks' input.
PICTURE = np.zeros((48, 96, 3), np.uint8)


def yolo_rows(objectness, pixels=True):
    rows = np.zeros((len(CELLS), 85))
    rows[:, 4] = objectness
    if pixels:
        rows[:, :2] = CELLS[:, :2] * CELLS[:, 2:]
    box = CENTRED if pixels else (0.5, 0, np.log(2), 0)
    rows[CELLS.tolist().index([3, 2, 8])] = *box, objectness, *SCORES / objectness
    return rows


def yolov8_columns():
    return np.delete(yolo_rows(1), 4, axis=1).T


def ranked(box):
    return np.array([[*box, 0.6, 2], [*box, 0.3, 7], [*box / 2, 0.01, 2]])


def with_logits(logits):
    return {"logits": [logits], "pred_boxes": [CENTRED / SIDE]}


def detr_outputs():
    shares = np.full(92, 1e-9)
    shares[[3, 8, 91]] = 0.6, 0.3, 0.1
    return with_logits(np.log(shares))


EXPORTS = {
    "yolox": (layouts.YOLOX, {"output": yolo_rows(0.8, pixels=False)}, {"stem": FOCUS}),
    "yolox decoded": (layouts.YOLOX_DECODED, {"output": yolo_rows(0.8)}, {"stem": FOCUS}),
    "yolov6": (layouts.YOLOV6, {"outputs": yolo_rows(1)}, {}),
    "yolov5 stated": (layouts.YOLOV6, {"output0": np.tile(yolo_rows(0.8), (3, 1))}, {"layout": "YOLOv5"}),
    "yolov8": (layouts.YOLOV8, {"output0": yolov8_columns()}, ULTRALYTICS),
    "yolov8 without metadata": (layouts.YOLOV8, {"output0": yolov8_columns()}, {}),
    "yolo26": (layouts.YOLO26, {"output0": ranked(CORNERS)}, ULTRALYTICS | {"end2end": True}),
    "rt-detr, d-fine": (
        layouts.RT_DETR,
        {"labels": [2, 7], "boxes": [CORNERS, CORNERS], "scores": [0.6, 0.3]},
        {"inputs": ("images", "orig_target_sizes"), "weights": SELECTION},
    ),
    "rt-detr of transformers": (
        layouts.RT_DETR_LOGITS,
        with_logits(logit(SCORES + 1e-9)),
        {"weights": SELECTION},
    ),
    "rt-detr of ultralytics": (
        layouts.RT_DETR_RANKED,
        {"output0": ranked(CENTRED / SIDE)},
        ULTRALYTICS | {"head": "RTDETRDecoder"},
    ),
    "rt-detr of older ultralytics": (
        layouts.RT_DETR_SCORES,
        {"output0": [[*CENTRED / SIDE, *SCORES]]},
        ULTRALYTICS | {"layout": "rt-detr"},
    ),
    "detr": (layouts.DETR, detr_outputs(), {}),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_every_layout_gives_the_same_car_that_may_be_a_truck(tmp_path, name):
    layout, outputs, options = EXPORTS[name]
    network = load_network(write_model(tmp_path / "model.onnx", outputs, **options))
    assert network.layout == layout
    # These files would run at any size, which real exports with a stored grid do not.
    found = DecodedNetwork(**vars(network) | {"resizable": False})(PICTURE)
    assert found.boxes == pytest.approx(np.array([CORNERS * 1.5 - 0.5]))
    assert found.class_scores[0, [CAR, TRUCK]] == pytest.approx([0.6, 0.3], abs=1e-5)
    assert found.searched.tolist() == [[-0.5, -0.5, 95.5, 47.5]]


@pytest.mark.parametrize(
    ("layout", "levels"),
    [
        (layouts.YOLOX, (255, 51, 0)),
        (layouts.YOLOV6, (0, 0.2, 1)),
        (layouts.DETR, (-0.485 / 0.229, (0.2 - 0.456) / 0.224, (1 - 0.406) / 0.225)),
    ],
)
def test_each_family_gets_its_own_channel_order_and_scale(layout, levels):
    def forward(batch):
        assert batch[0, :, 0, 0] == pytest.approx(levels, abs=1e-5)
        raise StopIteration

    network = DecodedNetwork(forward=forward, layout=layout, kinds={}, input_px=(64, 64), resizable=True)
    with pytest.raises(StopIteration):
        network(np.full((8, 8, 3), (255, 51, 0), np.uint8))


def test_boxes_come_back_to_the_picture_whatever_its_size():
    def bright_spot(batch):
        rows, columns = np.nonzero(batch[0, 0] > 0.6)
        return [np.array([[columns.min(), rows.min(), columns.max() + 1, rows.max() + 1, 1, 0]])]

    random = np.random.default_rng(0)
    for _ in range(40):
        width, height = random.integers(40, 400, 2)
        picture = np.zeros((height, width, 3), np.uint8)
        picture[height // 2 : height - 3, 5 : width // 2] = 255
        layout = layouts.Layout(name="", decode=layouts.YOLO26.decode, max_zoom=random.choice([1, 2.5]))
        network = DecodedNetwork(
            forward=bright_spot,
            layout=layout,
            kinds={0: CAR},
            input_px=(192, 160),
            resizable=random.random() < 0.5,
        )
        assert network(picture).boxes[0] + 0.5 == pytest.approx(
            [5, height // 2, width // 2, height - 3], abs=1.6
        )


@pytest.mark.parametrize("end2end", [False, True])
def test_a_mask_is_stretched_over_its_box(tmp_path, end2end):
    prototypes = np.full((2, 16, 16), -1.0)
    prototypes[1, :, :7] = 1  # the box's left half
    rows = np.c_[ranked(CORNERS), [[0, 1]] * 3] if end2end else np.r_[yolov8_columns(), [[0] * 84, [1] * 84]]
    path = write_model(
        tmp_path / "m.onnx", {"output0": rows, "output1": prototypes}, end2end=end2end, **ULTRALYTICS
    )
    (mask,) = DecodedNetwork(**vars(load_network(path)) | {"resizable": False})(PICTURE).masks
    assert mask[:, :16].all() and not mask[:, 16:].any()


def test_a_rider_hides_no_bicycle_but_a_car_hides_a_truck():
    scores = np.eye(len(DETECTED_KINDS))[[PEDESTRIAN, BICYCLE, CAR, TRUCK]] * [[0.9], [0.5], [0.6], [0.4]]
    boxes = np.array([CORNERS, CORNERS, CORNERS + 50, CORNERS + 51])
    assert sorted(non_maximum_suppression(boxes, scores)) == [0, 1, 2]


@pytest.mark.parametrize(
    "text",
    [
        """{0: "men's hat", 1: 'Van', 2: 'Pickup_Truck'}""",
        '{"0": "a, b", "1": "van", "2": "lorry"}',
        "['tree', 'VAN', 'truck', 'car']",
        ", van , Truck",
    ],
)
def test_a_models_own_classes_are_read(text):
    assert road_user_kinds(class_names(text), 3) == {1: VAN, 2: TRUCK}


@pytest.mark.parametrize(
    ("outputs", "options", "cause"),
    [
        ({"output": yolo_rows(0.8)}, {}, "input scale is not known"),
        ({"output": yolo_rows(0.8, pixels=False)}, {"stem": FOCUS * 58}, "yolox-legacy"),
        ({"output0": ranked(CORNERS)}, {}, "cannot be told"),
        (with_logits(np.zeros(91)), {}, "cannot be told"),
        ({"output0": yolov8_columns() / SIDE}, {}, "do not fit the layout yolov8"),
        ({"output0": yolov8_columns()}, ULTRALYTICS | {"task": "obb"}, "task 'obb'"),
        ({"output0": yolov8_columns()}, {"layout": "detr"}, "do not fit the layout detr"),
        ({"output0": yolov8_columns()}, {"layout": "yolov99"}, "not known"),
        ({"output0": yolov8_columns()[:9]}, {}, "--names"),
        ({"scores": np.zeros(1000)}, {}, "cannot be told"),
        ({"output0": yolov8_columns()}, {"inputs": ("image", "im_shape")}, "its inputs are image, im_shape"),
    ],
)
def test_a_layout_is_never_guessed(tmp_path, outputs, options, cause):
    with pytest.raises(InputError, match=rf"model\.onnx: .*{cause}"):
        load_network(write_model(tmp_path / "model.onnx", outputs, **options))


def test_a_damaged_file_is_bad_input(tmp_path):
    whole = blind_yolox(tmp_path / "model.onnx").read_bytes()
    for content in (b"", b"version https://git-lfs", b"PK\3\4", whole[:100], whole[:-9]):
        (tmp_path / "model.onnx").write_bytes(content)
        with pytest.raises(InputError, match=r"model\.onnx: cannot be run.*Export a"):
            load_network(tmp_path / "model.onnx")


def test_the_installed_copy_has_the_stated_layout_and_all_its_weights(tmp_path, monkeypatch):
    monkeypatch.setenv("VTRACK_MODELS", str(tmp_path / "installed"))
    path = write_model(tmp_path / "own.onnx", {"output": yolo_rows(0.8)[:, :8]})
    onnx.save(onnx.load(path), path, save_as_external_data=True, location="own.onnx.data")
    assert main(["models", "add", str(path)]) == 2
    assert main(["models", "add", str(path), "--layout", "YOLOv5", "--names", "a,b,van"]) == 0
    assert load_network(tmp_path / "installed" / "own.onnx")(PICTURE).kinds.tolist() == [VAN]


def test_a_gpu_is_tried_first_and_its_failure_leaves_the_cpu(tmp_path, monkeypatch):
    real, tried = onnxruntime.InferenceSession, []

    def session(model, options, providers):
        tried.append(providers[0])
        if providers[0] != "CPUExecutionProvider":
            raise RuntimeError("no device")
        return real(model, options, providers)

    offered = ["AzureExecutionProvider", "CUDAExecutionProvider", "CPUExecutionProvider"]
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: offered)
    monkeypatch.setattr(onnxruntime, "InferenceSession", session)
    assert len(load_network(blind_yolox(tmp_path / "model.onnx"))(PICTURE)) == 0
    assert tried[:2] == offered[1:]


def test_a_real_model_finds_labelled_cars_at_the_pictures_own_size(data):
    clip = data / "real" / "footage" / "london_elephant"
    with av.open(str(clip / "video.mp4")) as container:
        picture = next(container.decode(video=0)).to_ndarray(format="bgr24")
    network = load_network(data / "real" / "models" / "yolox_nano.onnx")
    assert network.resizable
    found = network(picture[:, 50:])
    rows = (row for row in read_rows(clip / "boxes.csv", ["frame"]) if row.number("frame") == 0)
    labelled = np.array([[row.number(name) for name in ("x1", "y1", "x2", "y2")] for row in rows])
    misses_px = abs(found.boxes[found.kinds == CAR, None] + (50, 0, 50, 0) - labelled).max(axis=2).min(axis=1)
    assert (misses_px < 8).sum() >= 5


def test_a_usual_model_is_loaded_without_the_package_onnx_which_can_still_follow(tmp_path):
    script = (
        "import sys, pathlib; from vtrack.io.detectors.onnx_file import read_model;"
        "model = read_model(pathlib.Path(sys.argv[1])); assert 'onnx' not in sys.modules;"
        "import onnx; assert model == onnx.load(sys.argv[1])"
    )
    subprocess.run([sys.executable, "-c", script, blind_yolox(tmp_path / "model.onnx")], check=True)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 1, 3)])
def test_the_first_layer_is_fused_only_if_the_outputs_stay_the_same(data, order, monkeypatch):
    path, sessions = data / "real" / "models" / "yolox_nano.onnx", []
    model = onnx.load(path)
    folding = next(node for node in model.graph.node if node.op_type == "Concat")
    folding.input[:] = [folding.input[k] for k in order]
    fused_session = onnx_file._fused_session
    monkeypatch.setattr(
        onnx_file, "_fused_session", lambda *given: sessions.append(fused_session(*given)) or sessions[0]
    )
    batch = np.random.default_rng(1).integers(0, 256, (1, 3, 416, 416)).astype(np.float32)
    (outputs,) = onnx_file.network_of(model, path).forward(batch)
    (plain,) = Session(model.SerializeToString()).run(["output"], batch)
    assert abs(outputs - plain).max() < 1e-3
    assert (sessions[0] is not None) == (order == (0, 1, 2, 3))
