"""The camera that the traffic gives, and how far it can be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from vtrack.autocalibration.adjustment import Adjustment
from vtrack.autocalibration.passes import Passes
from vtrack.autocalibration.priors import priors_of
from vtrack.autocalibration.scene import DISTORTION, HEIGHT, PLACE, Picture, Scene, camera_of, places_m
from vtrack.autocalibration.search import best_scene
from vtrack.core.arrays import Floats
from vtrack.geometry.camera import Camera
from vtrack.geometry.shapes import Catalogue
from vtrack.site.calibration.fleets import Fleet
from vtrack.site.calibration.parameterisation import TRANSLATION, step_between

MIN_VEHICLES = 4
_SAMPLE_PLACES = 60
_MIN_SAMPLE_DISTANCE_M = 2.0
_STEP = 1e-4
SD_INFLATION = 1.5  # real vehicles differ from their shapes in ways that they all share
_USUAL_MISFIT = 0.95
_MAX_EXCESS, _MAX_BARREL = 1.9, 0.35
_MODEL_SD = 0.015  # what no residual shows: a road that is not quite flat, and a lens that is off centre


@dataclass(frozen=True, eq=False)
class TrafficCalibration:
    camera: Camera  # over the origin of the road z = 0, looking along +y
    scale_sd: float  # of lengths on the road, as a share
    shape_sd: float  # what remains of that when the camera's height or one length is known
    vehicles: int
    covariance: Floats  # (12, 12), in the order of vtrack.site.calibration.parameterisation
    fits: bool = True  # false if the vehicles contradict every camera of this kind, as they do for a fisheye

    @property
    def height_sd(self) -> float:
        """As a share. From straight above it is far larger than `scale_sd`."""
        return (
            float(SD_INFLATION * np.sqrt(self.covariance[TRANSLATION, TRANSLATION][2, 2]))
            / self.camera.height_m
        )


def calibration_from(
    passes: Passes, edges_px: Floats, picture: Picture, catalogue: Catalogue, fleet: Fleet
) -> TrafficCalibration | None:
    """`edges_px` are the straight edges of the scene. None if too few of the passes are those of vehicles."""
    adjustment = Adjustment(priors_of(catalogue, fleet))
    scene = best_scene(passes, edges_px, picture, adjustment, MIN_VEHICLES)
    if scene is None:
        return None
    excess = max(float(np.median(adjustment.misfits(scene))) / _USUAL_MISFIT, 1.0)
    covariance, gradients = excess**2 * adjustment.covariance(scene), _distance_gradients(scene)
    # The fleet's error scales the height, so a known height removes it only where the focal length is sure.
    whole = SD_INFLATION**2 * covariance
    whole[HEIGHT, HEIGHT] += fleet.scale_sd**2
    given_height = whole - np.outer(whole[HEIGHT], whole[HEIGHT]) / whole[HEIGHT, HEIGHT]
    free, given = (np.median((gradients @ each * gradients).sum(axis=1)) for each in (whole, given_height))
    return TrafficCalibration(
        camera=camera_of(picture._replace(shrink=1), scene.shared),
        scale_sd=float(np.sqrt(free + _MODEL_SD**2)),
        shape_sd=float(np.sqrt(given + _MODEL_SD**2)),
        vehicles=len(scene.passes),
        fits=bool(excess < _MAX_EXCESS and scene.shared[DISTORTION] > -_MAX_BARREL),
        covariance=_camera_covariance(scene, covariance),
    )


def _camera_covariance(scene: Scene, covariance: Floats) -> Floats:
    picture, steps = scene.picture._replace(shrink=1), _STEP * np.eye(len(scene.shared))
    camera = camera_of(picture, scene.shared)
    jacobian = np.column_stack([step_between(camera, camera_of(picture, scene.shared + s)) for s in steps])
    return np.asarray(jacobian @ covariance @ jacobian.T / _STEP**2)


def _distance_gradients(scene: Scene) -> Floats:
    """How the logarithms of distances between places of the traffic change with each shared value."""
    pixels = scene.poses[scene.passes.seen][:, PLACE]
    pixels = pixels[np.linspace(0, len(pixels) - 1, _SAMPLE_PLACES).astype(int)]

    def distances_m(shared: Floats) -> Floats:
        places = places_m(camera_of(scene.picture, shared), pixels)
        return np.asarray(pdist(np.column_stack([places.real, places.imag])))

    fitted_m = distances_m(scene.shared)
    apart = fitted_m > _MIN_SAMPLE_DISTANCE_M
    steps = _STEP * np.eye(len(scene.shared))
    return np.column_stack(
        [np.log(distances_m(scene.shared + step)[apart] / fitted_m[apart]) / _STEP for step in steps]
    )
