"""The nodes of a site as plain data, for the launch file and `vtrack live` alike."""

import os
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from vtrack.errors import InputError
from vtrack.io.detector_file import load_detector
from vtrack.io.result_writer import check_free
from vtrack.io.video import VideoReader
from vtrack.parameters import Parameters
from vtrack.ros.names import camera_token
from vtrack.ros.namespace import claim_namespace
from vtrack.site.classes import load_catalogue
from vtrack.site.loader import load_site

# How long a node may take to stop: open tracks are still finished, and the plan is drawn.
STOP_GRACE_S = 60

# Each node has a process to itself, and thread pools inside the libraries would only compete.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"), "1")


@dataclass(frozen=True, eq=False)
class NodeSpec:
    """One process. `executable` is also the name of its module in vtrack.ros."""

    executable: str
    name: str
    parameters: dict[str, Any]
    ends_run: bool = False

    def run_status(self, status: int) -> int:
        """The exit status of a run in which this node was the first to end. Reports a crash."""
        # Status 2 is bad input, which the node has reported itself.
        if status == 2 or (status == 0 and self.ends_run):
            return status
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        print(f"vtrack: node '{self.name}' {how}, so the run is stopped.", file=sys.stderr)
        return 1


@dataclass(frozen=True)
class Graph:
    """The processes of one run."""

    nodes: tuple[NodeSpec, ...]
    namespace: str  # relative; empty for none
    environment: dict[str, str]  # to add to that of each


def site_graph(site_path: Path, out: Path, parameters: Parameters, overwrite: bool = False) -> Graph:
    """Checks the inputs first, so that bad input gets one message and not one from each node."""
    site = load_site(site_path)
    load_catalogue(parameters)
    recordings = [VideoReader(camera) for camera in site.cameras if camera.video]
    if 0 < len(recordings) < len(site.cameras):
        raise InputError(
            f"{site_path}: mixes recordings with live topics, which share no clock. "
            "Give every camera a 'video', or every camera a 'topic'."
        )
    if parameters.detector:
        load_detector(Path(parameters.detector))
    check_free(out, overwrite)

    common = {"site": str(site_path), **asdict(parameters)}
    nodes = [
        NodeSpec("blob_node", f"blobs_{camera_token(camera)}", {**common, "camera": camera.name})
        for camera in site.cameras
    ]
    nodes += [
        NodeSpec("fusion_node", "fusion", common),
        NodeSpec("estimator_node", "estimator", common),
        NodeSpec("recorder_node", "recorder", {**common, "out": str(out), "overwrite": overwrite}, True),
    ]
    defaults = dict(_ONE_THREAD)
    if recordings:
        nodes.append(NodeSpec("player_node", "player", common))
        # Nothing comes from another host, so nothing need be announced to one.
        defaults["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    environment = {name: value for name, value in defaults.items() if name not in os.environ}
    return Graph(tuple(nodes), claim_namespace(movable=bool(recordings)), environment)
