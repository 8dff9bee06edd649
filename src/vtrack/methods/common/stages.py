"""The first two stages that several methods share."""

from vtrack.methods.common.blob_tracking.fusion import BlobTracker
from vtrack.methods.interface import Setup, Tracker
from vtrack.perception.background.adaptive import AdaptiveBackground
from vtrack.perception.background.codebook import CodebookBackground
from vtrack.perception.extractor import BlobExtractor
from vtrack.perception.segmentation import BackgroundModel
from vtrack.site.model import SiteCamera
from vtrack.tracking.tracker import MultiTargetTracker, default_tracker

_BACKGROUND_MODELS: dict[str, type[BackgroundModel]] = {
    "adaptive": AdaptiveBackground,
    "codebook": CodebookBackground,
}


def blob_observer(setup: Setup, camera: SiteCamera, default_background: str = "adaptive") -> BlobExtractor:
    background_model = _BACKGROUND_MODELS[setup.parameters.background or default_background]
    return BlobExtractor(setup.site, camera, setup.parameters, setup.detector, background_model)


def fusion_tracker(setup: Setup, first_id: int) -> MultiTargetTracker:
    return default_tracker(setup.site, setup.catalogue, setup.parameters, first_id)


def history_tracker(setup: Setup, first_id: int) -> Tracker:
    """The tracker that gives a HistoryReporter each vehicle's blobs."""
    return (fusion_tracker if setup.parameters.assisted else BlobTracker)(setup, first_id)
