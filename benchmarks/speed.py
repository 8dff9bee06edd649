"""Print how quickly `vtrack run` goes, starts and grows, as Markdown tables. Use an idle machine.

The detector is the one that `vtrack run` would choose, so VTRACK_MODELS sets it.
Each figure is a ratio of times that are measured in the one run.
"""

import argparse
import itertools
import json
import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import av
import psutil
from derived_surveys import derived_survey

from vtrack.io.recordings import open_recordings
from vtrack.io.result_reader import read_result
from vtrack.site.files.loader import load_site
from vtrack.tools.simulation.roundabout import roundabout
from vtrack.tools.simulation.survey_folder import write_survey

VTRACK = (sys.executable, "-m", "vtrack")
_PEER_S = 8  # of video: the peer's pace does not depend on the traffic
_SHORT_S = 20
_POLLS_FOR_MEMORY = 10  # listing the processes takes time from them
_POLL_S = 0.05

# Ends `vtrack run` when the cameras would be set going.
_UNTIL_READING = """
import os, sys
from vtrack.cli.main import main
from vtrack.pipeline import Pipeline
Pipeline.start = lambda _: os._exit(0)
main(sys.argv[1:])
sys.exit(1)
"""


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_gb: float


def cost(*words) -> Cost:
    """The memory is the resident size of all its processes together, so shared pages count several times."""
    started_s, peak, polls = time.perf_counter(), 0, itertools.count()
    process = psutil.Popen(list(map(str, words)), stdout=subprocess.DEVNULL)
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        if next(polls) % _POLLS_FOR_MEMORY == 0:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children())))
        time.sleep(_POLL_S)
    if ended[1]:
        sys.exit(f"Status {ended[1]} from: {' '.join(map(str, words))}")
    return Cost(time.perf_counter() - started_s, ended[2].ru_utime + ended[2].ru_stime, peak / 1e9)


def run_cost(site_file: Path, work: Path) -> Cost:
    return cost(*VTRACK, "run", site_file, "--out", work / "result", "--overwrite")


def decoding(site_file: Path) -> tuple[int, float]:
    """All frames of all cameras, with a thread for each camera and no colour conversion."""

    def count(video: Path) -> int:
        with av.open(video) as container:
            container.streams.video[0].codec_context.thread_count = 1
            return sum(1 for _ in container.decode(video=0))

    videos, started_s = [camera.video for camera in load_site(site_file).cameras], time.perf_counter()
    with ThreadPoolExecutor(len(videos)) as pool:
        return sum(pool.map(count, videos)), time.perf_counter() - started_s


def peer_rate(site_file: Path, work: Path, args: argparse.Namespace) -> float:
    """It leaves out the peer's start and its files."""
    short = derived_survey(site_file, work, seconds=_PEER_S).parent
    words = [args.peer_python, args.data / "peer.py", short, work / "result"]
    said = subprocess.run(words, check=True, capture_output=True, text=True).stderr
    return float(re.search(r"([\d.]+) camera frames/s", said)[1])


def _pace(name: str, original: Path | None, site_file: Path, args: argparse.Namespace) -> list[str]:
    """Each round decodes, runs vtrack with its start and its report, and runs the peer on the `original`."""
    folder, rounds = site_file.parent, []
    length_s = max(reader.last_s for reader in open_recordings(load_site(site_file)))
    for _ in range(args.rounds):
        (frames, decoding_s), run = decoding(site_file), run_cost(site_file, folder)
        peer = peer_rate(original, folder / "peer", args) if original and args.peer_python else math.nan
        ratios = (frames / run.wall_s / peer, run.wall_s / decoding_s, run.cpu_s / run.wall_s)
        rounds.append((run.wall_s, frames / run.wall_s, *ratios, run.wall_s / length_s, run.peak_gb))
    figures = (statistics.median(column) for column in zip(*rounds, strict=True))
    cells = ("-" if math.isnan(figure) else f"{figure:.3g}" for figure in figures)
    return [
        f"| {name} | s | camera frames a second | times the peer's rate | times as long as decoding "
        "| cores in use | of its length | peak GB |",
        "|---" * 8 + "|",
        f"| {length_s:.0f} s | {' | '.join(cells)} |",
    ]


def pace(site_file: Path, work: Path, args: argparse.Namespace) -> list[str]:
    return _pace("three times over", site_file, derived_survey(site_file, work / "thrice", repeats=3), args)


def dense(site_file: Path, work: Path, args: argparse.Namespace) -> list[str]:
    original = args.data / "real" / "footage" / "junction_detrac_dense" / "site.yaml"
    return _pace(original.parent.name, original, derived_survey(original, work / "dense", repeats=12), args)


def empty(site_file: Path, work: Path, args: argparse.Namespace) -> list[str]:
    return _pace(
        "without traffic", None, derived_survey(site_file, work / "empty", empty=True, repeats=24), args
    )


def start(site_file: Path, work: Path, args: argparse.Namespace) -> list[str]:
    run = ("run", site_file, "--out", work / "started", "--overwrite")
    commands = {
        "`python -c pass`": (sys.executable, "-c", "pass"),
        "`vtrack --help`": (*VTRACK, "--help"),
        "`vtrack run`, until it reads the cameras": (sys.executable, "-c", _UNTIL_READING, *run),
    }
    times_s = {
        name: statistics.median(cost(*command).wall_s for _ in range(3)) for name, command in commands.items()
    }
    return [
        "| start | seconds |",
        "|---|---|",
        *(f"| {name} | {time_s:.2f} |" for name, time_s in times_s.items()),
    ]


def _growth(kind: str, sites: dict[str, Path], work: Path) -> list[str]:
    rows = [
        f"| {kind} | vehicles in view | CPU s | times the first | s per s of video | peak GB |",
        "|---" * 6 + "|",
    ]
    first = None
    for name, site_file in sites.items():
        run = run_cost(site_file, work)
        first = first or run
        cameras = json.loads((work / "result" / "run.json").read_text())["cameras"].values()
        length_s = max(camera["stretches_s"][-1][1] - camera["stretches_s"][0][0] for camera in cameras)
        in_view = (
            sum(transit.times_s[-1] - transit.times_s[0] for transit in read_result(work / "result"))
            / length_s
        )
        figures = (f"{ratio:.2f}" for ratio in (run.cpu_s / first.cpu_s, run.wall_s / length_s, run.peak_gb))
        rows.append(f"| {name} | {in_view:.1f} | {run.cpu_s:.0f} | {' | '.join(figures)} |")
    return rows


def cameras(site_file: Path, work: Path, args: argparse.Namespace) -> list[str]:
    sites = {str(n): derived_survey(site_file, work / f"cameras_{n}", cameras=n) for n in (1, 2, 4)}
    return _growth("cameras", sites, work)


def length(site_file: Path, work: Path, args: argparse.Namespace) -> list[str]:
    return _growth(
        "length", {"once": site_file, "ten times": derived_survey(site_file, work / "long", repeats=10)}, work
    )


def resolution(site_file: Path, work: Path, args: argparse.Namespace) -> list[str]:
    heights = (720, 1080, 2160)
    sites = {f"{h}p": derived_survey(site_file, work / f"{h}p", seconds=_SHORT_S, height=h) for h in heights}
    return _growth(f"first {_SHORT_S} s, scaled to", sites, work)


def traffic(site_file: Path, work: Path, args: argparse.Namespace) -> list[str]:
    scene, sites = roundabout(rate_hz=10.0, width=640), {}
    for name, actors in (("none", ()), ("half", scene.actors[::2]), ("all", scene.actors)):
        sites[name] = work / f"traffic_{name}" / "site.yaml"
        if not sites[name].exists():
            write_survey(replace(scene, actors=actors), sites[name].parent)
    return _growth("traffic of the built-in roundabout", sites, work)


TABLES = {
    table.__name__: table for table in (pace, dense, empty, start, cameras, length, resolution, traffic)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, default=os.environ.get("VTRACK_DATA"), help="default: $VTRACK_DATA")
    add("--site", type=Path, metavar="SITE.yaml", help="default: roundabout-overcast")
    add("--tables", nargs="+", choices=TABLES, default=list(TABLES), metavar="NAME", help="of: %(choices)s")
    add("--peer-python", type=Path, help="a Python with peer.py's packages")
    add("--rounds", type=int, default=3, help="of decoding and running in turn, for their medians")
    add(
        "--work", type=Path, default=Path(tempfile.gettempdir()) / "vtrack-speed", help="default: %(default)s"
    )
    args = parser.parse_args()
    if not args.data and (args.peer_python or not args.site or "dense" in args.tables):
        parser.error("give --data, or set VTRACK_DATA")
    site_file = args.site or args.data / "surveys" / "roundabout-overcast" / "site.yaml"
    work = args.work.resolve() / site_file.resolve().parent.name
    run_cost(derived_survey(site_file, work / "short", seconds=_PEER_S), work)  # compiles, if need be
    for name in args.tables:
        print("\n".join(TABLES[name](site_file, work, args)), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
