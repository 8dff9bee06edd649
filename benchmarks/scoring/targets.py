"""What each data set with truth must show."""

from .markdown import Bounds, at_least, at_most
from .sites import FISHEYE

SURVEY_FIGURES = (
    "recall", "precision", "position_m", "position_p95_m", "heading_deg", "speed_mps",
    "length_m", "width_m", "height_m", "class", "movements",
)  # fmt: skip
_SHARES = ("recall", "precision", "class", "movements")
_SURVEY_LIMITS = {
    "roundabout-overcast": (0.98, 0.98, 0.08, 0.35, 1.0, 0.15, 0.15, 0.10, 0.10, 0.96, 0.96),
    "roundabout-sun": (0.97, 0.97, 0.12, 0.50, 1.5, 0.20, 0.20, 0.12, 0.12, 0.95, 0.96),
    "motorway-gantry": (0.95, 0.95, 0.30, 1.5, 1.0, 0.30, 0.40, 0.12, 0.12, 0.90, 0.95),
    "roadside-low": (0.94, 0.94, 0.25, 1.2, 1.5, 0.30, 0.30, 0.15, 0.15, 0.89, 0.95),
}
SURVEYS: dict[str, dict[str, Bounds]] = {
    name: {
        figure: at_least(limit) if figure in _SHARES else at_most(limit)
        for figure, limit in zip(SURVEY_FIGURES, limits, strict=True)
    }
    for name, limits in _SURVEY_LIMITS.items()
}

COVERAGE = {"position_coverage": (0.8, 0.97), "length_coverage": (0.8, 0.97)}

COUNT_FIGURES = ("counts", "typical_length_m", "typical_width_m", "exit_share")
_ONE_CAMERA = {"counts": at_least(0.95), "typical_length_m": (3.5, 5.3), "typical_width_m": (1.5, 2.1)}
COUNTED: dict[str, dict[str, Bounds]] = {
    "cdnet_highway": _ONE_CAMERA,
    "motorway_cctv_france": _ONE_CAMERA,
    "urban_dense_opendatacam": _ONE_CAMERA,
    FISHEYE: {"counts": at_least(0.9), "exit_share": at_least(0.8)},
}
