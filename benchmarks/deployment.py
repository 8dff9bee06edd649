"""Trials of the ROS 2 nodes as they are deployed. Each prints its figures as one line of JSON.

    python benchmarks/deployment.py TRIAL [--survey FOLDER] [--work FOLDER]

The survey is roundabout-overcast under $VTRACK_DATA; `rtsp` and `memory` render a small street instead.
`four` is `pace` with each of the two cameras twice. These and `kills` need an idle machine, and `hosts`
needs root. The nodes use the default detector if a model is installed, or lies in $VTRACK_MODELS. `boxes`
needs one, and vision_msgs. DDS stays on this machine.
"""

import argparse
import json
import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

from derived_surveys import derived_survey
from trials import hosts, live
from trials.peer import Peer, bag_frames
from trials.processes import VTRACK, Command

from vtrack.io.video import VideoReader
from vtrack.site.files.loader import load_site
from vtrack.tools.simulation.actors import drive
from vtrack.tools.simulation.straight_road import EASTBOUND, WESTBOUND, straight_road
from vtrack.tools.simulation.survey_folder import write_survey

TRIALS = ("bag", "pace", "four", "silent", "kills", "hosts", "boxes", "rtsp", "memory")

_LONGEST_RUN_S = 3600
_TABLES = ("vehicles.csv", "trajectories.csv")


def vtrack(*words):
    return subprocess.run([*VTRACK, *map(str, words)], check=True, stdout=subprocess.PIPE, text=True).stdout


def small_street(folder):
    if not (folder / "site.yaml").exists():
        car = drive("car", EASTBOUND, [(1, 15), (6, 65)])
        van = drive("van", WESTBOUND, [(9, 15), (14, 65)], paint_bgr=(170, 90, 40))
        write_survey(replace(straight_road([car, van], 20.0, width=320), rate_hz=5.0), folder)
    return folder


def figures_of(site_file, result):
    figures = json.loads(vtrack("evaluate", site_file.parent, result, "--json"))
    counts = json.loads((result / "run.json").read_text())["cameras"].values()
    return {name: figures[name] for name in ("recall", "precision", "position_m")} | {
        key: sum(count[key] for count in counts) for key in ("frames_read", "frames_analysed")
    }


def are_same(result, other):
    return all((result / name).read_bytes() == (other / name).read_bytes() for name in _TABLES)


def run_result(site_file, bag, *, fresh):
    result = bag.with_name("run")
    if fresh or not (result / "report.html").exists():
        vtrack("run", site_file, "--bag", bag, "--out", result, "--overwrite")
    return result


def bag_trial(site_file, bag, folder):
    """Through `ros2 launch`, or where there is none through `vtrack live`."""
    expected, result = run_result(site_file, bag, fresh=True), folder / "out"
    words = [*VTRACK, "live", site_file, "--bag", bag, "--out", result]
    if launch := shutil.which("ros2"):
        words = [
            launch,
            "launch",
            "vtrack",
            "roundabout.launch.py",
            f"site:={site_file}",
            f"bag:={bag}",
            "out:=out",
        ]
    with Command(words, folder / "nodes.log") as nodes:
        assert nodes.status(_LONGEST_RUN_S) == 0, nodes.output
    return {
        "frames_in_the_videos": sum(
            1 for camera in load_site(site_file).cameras for _ in VideoReader(camera).frames()
        ),
        "vtrack run": figures_of(site_file, expected),
        "ros2 launch" if launch else "vtrack live": figures_of(site_file, result),
        "same_tables": are_same(result, expected),
    }


def doubled(site_file, bag, folder):
    """A site that has each camera twice, and its frames."""
    names = [camera.name for camera in load_site(site_file).cameras]
    site_copy = derived_survey(site_file, folder / "survey", cameras=2 * len(names))
    copies = [camera.name for camera in load_site(site_copy).cameras]
    return site_copy, (
        (time_s, copy, image)
        for time_s, name, image in bag_frames(site_file, bag)
        for copy in copies[names.index(name) :: len(names)]
    )


def hosts_trial(site_file, bag, folder):
    """Compared with the `vtrack run` of the bag trial, if that has been made."""
    result, crossed = hosts.run_on_two_hosts(site_file, folder, ["--bag", bag])
    counts = json.loads((result / "run.json").read_text())["cameras"]
    cameras = load_site(site_file).cameras
    raw = sum(
        3 * site_camera.camera.width * site_camera.camera.height * counts[site_camera.name]["frames_read"]
        for site_camera in cameras
    )
    same = are_same(result, run_result(site_file, bag, fresh=False))
    return {"same_tables": same, "crossed_mb": crossed / 1e6, "percent_of_bgr8_images": 100 * crossed / raw}


def boxes_trial(site_file, folder):
    """The installed model runs in a node of its own, and the site's nodes have none."""
    from trials.detector import serve_model

    vtrack("run", site_file, "--out", folder / "run")
    words = [*VTRACK, "live", site_file, "--out", folder / "out", "--detections", "{camera}/boxes"]
    with Peer() as peer, Command(words, folder / "nodes.log") as nodes:
        serve_model(peer, load_site(site_file))
        nodes.wait_until(lambda: nodes.process.poll() is not None, peer.spin, patience_s=_LONGEST_RUN_S)
        assert nodes.status() == 0, nodes.output
    return {
        name: json.loads(vtrack("evaluate", site_file.parent, folder / result, "--json"))
        for name, result in (("vtrack run", "run"), ("boxes over DDS", "out"))
    }


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("trial", choices=TRIALS)
    parser.add_argument("--survey", type=Path, help="a folder with site.yaml and the truth")
    parser.add_argument(
        "--work", type=Path, default=Path("results/deployment"), help="keeps the survey's bag"
    )
    parser.add_argument(
        "--speed", type=float, default=1.0, help="of the cameras in `pace`, `four` and `kills`"
    )
    parser.add_argument("--seconds", type=float, help="of the survey that `pace` and `four` play")
    args = parser.parse_args()
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(1 + os.getpid() % 100))
    os.environ.pop("ROS_STATIC_PEERS", None)
    work, survey = args.work.resolve(), args.survey
    if not survey and args.trial in ("rtsp", "memory"):
        survey = small_street(work / "street")
    elif not survey and "VTRACK_DATA" in os.environ:
        survey = Path(os.environ["VTRACK_DATA"]) / "surveys/roundabout-overcast"
    elif not survey:
        parser.error("give --survey, or set VTRACK_DATA")
    site_file = survey.resolve() / "site.yaml"
    bag, folder = (work / site_file.parent.name / name for name in ("jpeg", args.trial))
    if args.trial != "boxes" and not (bag / "metadata.yaml").exists():
        shutil.rmtree(bag, ignore_errors=True)
        vtrack("record", site_file, "--out", bag)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    trials = {
        "bag": bag_trial,
        "pace": lambda *_: live.pace(site_file, bag_frames(site_file, bag), folder, args.speed, args.seconds),
        "four": lambda *_: live.pace(*doubled(site_file, bag, folder), folder, args.speed, args.seconds),
        "silent": live.silent,
        "kills": lambda *places: live.kills(*places, speed=args.speed),
        "hosts": hosts_trial,
        "boxes": lambda site_file, _, folder: boxes_trial(site_file, folder),
        "rtsp": lambda site_file, _, folder: live.rtsp(site_file, folder),
        "memory": live.memory,
    }
    print(json.dumps({"trial": args.trial, **trials[args.trial](site_file, bag, folder)}))


if __name__ == "__main__":
    main()
