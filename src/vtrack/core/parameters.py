"""Every tunable value, declared once for the command line, config/ and the nodes."""

from dataclasses import dataclass, field
from typing import Any

from vtrack.core.detector_names import AUTO

DEFAULT_METHOD, ONBOARD_METHOD = "hybrid", "onboard-mcmc"
METHODS = (
    DEFAULT_METHOD,
    "hybrid-paper",
    "boxes-smoother",
    "viterbi",
    "centroid",
    "slice",
    "viewpoint-ekf",
    ONBOARD_METHOD,
)
# The methods that can take their blobs from the default's tracking stage, instead of the 2D tracker.
ASSISTABLE_METHODS = ("hybrid-paper", "boxes-smoother", "viterbi")
DETECTING_METHODS = (DEFAULT_METHOD, *ASSISTABLE_METHODS)
# The default fits whole transits, and so needs fewer looks than the methods that only filter.
DEFAULT_STEP_S, OTHER_STEP_S = 0.16, 0.1


def uses_detector(method: str, assisted: bool) -> bool:
    """Only the default's tracking stage takes detections. An empty `method` is the default."""
    return method in ("", DEFAULT_METHOD) or (assisted and method in ASSISTABLE_METHODS)


def _declare(default: Any, unit: str, meaning: str, limits: tuple[float, float] | None = None) -> Any:
    metadata = {"unit": unit, "meaning": meaning, "limits": limits, "choices": ()}
    return field(default=default, metadata=metadata)


def _choice(choices: tuple[str, ...], meaning: str) -> Any:
    """Empty leaves the choice to vtrack."""
    return field(
        default="", metadata={"unit": "name", "meaning": meaning, "limits": None, "choices": choices}
    )


@dataclass(frozen=True)
class Parameters:
    """One set of values for all three stages."""

    method: str = _choice(
        METHODS, f"The tracker; by default {DEFAULT_METHOD}, or {ONBOARD_METHOD} on a vehicle."
    )
    assisted: bool = _declare(
        False,
        "",
        "Give hybrid-paper, boxes-smoother and viterbi their blobs from the default tracker "
        "instead of the 2D one. Naming a detector does so too.",
    )
    model: str = _declare("", "path", "File from 'vtrack train' to use instead of the method's built-in one.")
    background: str = _choice(
        ("adaptive", "codebook"), "The model of the empty road; by default adaptive, or codebook for slice."
    )
    seed: int = _declare(0, "", "Seed of all random choices.", (0, 2**31 - 1))
    classes: str = _declare("", "path", "File of vehicle classes to use instead of the built-in one.")
    detector: str = _declare(
        AUTO,
        "path",
        "The neural detector: auto for the best installed model, none, an ONNX file, "
        "an installed model's name, or a Hugging Face name.",
    )
    step_s: float = _declare(
        0.0,
        "s",
        "At most one frame per camera is analysed in this time. "
        f"0 gives {DEFAULT_STEP_S} for {DEFAULT_METHOD}, and {OTHER_STEP_S} for the other methods.",
        (0, 0.25),
    )
    look_ahead_s: float = _declare(
        90.0, "s", "How much of a recording is previewed to find the empty road; 0 for none.", (0, 3600)
    )
    max_wait_s: float = _declare(
        600.0, "s", "How long a vehicle may stand before it becomes part of the background.", (1, 86400)
    )
    particles: int = _declare(
        96, "", "Poses sampled for a vehicle in a step, unless it is certain.", (8, 10000)
    )
    stabilise: bool = _declare(True, "", "Correct the frames of a camera that sways or has moved.")
    learn_occluders: bool = _declare(True, "", "Learn which pixels show poles and signs before the road.")
    use_flow: bool = _declare(True, "", "Measure speed and heading from the motion of points on a vehicle.")
    cast_shadows: bool = _declare(
        True, "", "Predict each vehicle's shadow, from the sun or from the traffic."
    )
    weigh_cameras: bool = _declare(True, "", "Weight each camera by the share of a vehicle that it sees.")
    refine: bool = _declare(True, "", "Fit each finished transit to all its silhouettes at once.")
    retrace: bool = _declare(True, "", "Follow a finished vehicle back to before it was first found.")
