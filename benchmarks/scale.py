"""Print how a run that is cut, killed or starved of disk differs from one that goes straight through.

Without a site it renders a street where a signal holds a queue for minutes. Linux only.
"""

import argparse
import json
import math
import resource
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from scoring.markdown import section

from vtrack.core.exchange import Transit
from vtrack.io.recordings import open_recordings
from vtrack.io.result_reader import read_result
from vtrack.site.files.loader import load_site
from vtrack.tools.simulation.actors import Actor, drive
from vtrack.tools.simulation.straight_road import EASTBOUND, WESTBOUND, straight_road
from vtrack.tools.simulation.survey_folder import write_survey

LENGTH_S = 540
RED_S = ((50, 95), (130, 290), (340, 465))
QUEUE_M = (44.5, 38.0, 31.5)
PAINTS_BGR = ((45, 40, 185), (232, 232, 230), (160, 85, 35), (52, 48, 46), (50, 185, 230), (135, 125, 30))
SAME_VEHICLE_M = 1.5


def traffic() -> list[Actor]:
    """Westbound flows throughout. Eastbound stops at each red, and the second queue closes up halfway."""
    rng = np.random.default_rng(0)

    def vehicle(path: Sequence[tuple[float, float]], schedule: list[tuple[float, float]]) -> Actor:
        kind = rng.choice(["car", "van", "city_car"], p=[0.7, 0.15, 0.15])
        return drive(kind, path, schedule, PAINTS_BGR[rng.integers(len(PAINTS_BGR))])

    def flowing(path: Sequence[tuple[float, float]], first_s: float, last_s: float) -> list[Actor]:
        starts_s = np.arange(first_s, last_s, 3.4)
        return [vehicle(path, [(s, 10), (s + 6, 70)]) for s in starts_s + rng.uniform(0, 1.5, len(starts_s))]

    actors, green_s = flowing(WESTBOUND, 0, LENGTH_S - 8), -6.0
    for number, (red_s, end_s) in enumerate(RED_S):
        actors += flowing(EASTBOUND, green_s + 7, red_s - 3)
        for place, stop_m in enumerate(QUEUE_M):
            came_s, goes_s, middle_s = red_s + 5 * place, end_s + 1.5 * place, (red_s + end_s) / 2 + 2 * place
            schedule = [(came_s, 10), (came_s + 5, stop_m)]
            if number == 1:
                schedule += [(middle_s, stop_m), (middle_s + 3, stop_m := stop_m + 2.5)]
            actors.append(vehicle(EASTBOUND, [*schedule, (goes_s, stop_m), (goes_s + 6, stop_m + 36)]))
        green_s = end_s
    return actors + flowing(EASTBOUND, green_s + 7, LENGTH_S - 8)


def rendered_site(folder: Path) -> Path:
    if (folder / "site.yaml").exists():
        return folder / "site.yaml"
    return write_survey(replace(straight_road(traffic(), LENGTH_S, width=384), rate_hz=5), folder)


class Trial:
    """Starts `vtrack run` into one folder, as often as it takes."""

    def __init__(self, site: Path, folder: Path, flags: Sequence[str]) -> None:
        self.folder = folder
        self._command = [sys.executable, "-m", "vtrack", "run", site, "--out", folder, *flags]

    def run(
        self, *flags: object, at_s: float = 0, then: Callable[[psutil.Process], None] | None = None
    ) -> int:
        """`then` is done to the process some time after its checkpoint has passed `at_s`."""
        process = psutil.Popen([*self._command, *map(str, flags)], stdout=sys.stderr)
        if then:
            while process.poll() is None and self._reached_s() < at_s:
                time.sleep(0.1)
            time.sleep(0.3)
            then(process)
        return int(process.wait())

    def _reached_s(self) -> float:
        if not (self.folder / "run.json").exists():
            return 0
        cameras = json.loads((self.folder / "run.json").read_text())["cameras"].values()
        return max((span[1] for camera in cameras for span in camera["stretches_s"]), default=0)

    def kill_amid_chunks(self, process: psutil.Process) -> None:
        """Once a worker has reported twice."""
        while process.poll() is None and not list(self.folder.glob("resume/*_part_00001.npz")):
            time.sleep(0.1)
        process.kill()

    def fill_disk(self, process: psutil.Process) -> None:
        """No file may grow past the middle of the next trajectory."""
        size = (self.folder / "trajectories.csv").stat().st_size + 500
        process.rlimit(resource.RLIMIT_FSIZE, (size, size))


def kill_a_worker(process: psutil.Process) -> None:
    max(process.children(recursive=True), key=lambda child: child.cpu_times().user).kill()


def trials(length_s: float, chunk_s: float) -> dict[str, Callable[[Trial], None]]:
    cut = ("--workers", 2, "--stretch-s", chunk_s)

    def whole(*flags: object, **mishap: Any) -> Callable[[Trial], None]:
        return lambda trial: expect(0, trial.run(*flags, **mishap))

    def killed(trial: Trial) -> None:
        for share in (0.12, 0.3, 0.42, 0.7):
            expect(-signal.SIGKILL, trial.run("--resume", at_s=share * length_s, then=psutil.Process.kill))
        expect(0, trial.run("--resume"))

    def client_killed(trial: Trial) -> None:
        expect(-signal.SIGKILL, trial.run("--workers", 2, then=trial.kill_amid_chunks))
        expect(0, trial.run("--resume", "--workers", 2))

    def starved(trial: Trial) -> None:
        expect(1, trial.run(at_s=0.48 * length_s, then=trial.fill_disk))
        expect(130, trial.run("--resume", at_s=0.8 * length_s, then=psutil.Process.terminate))
        expect(0, trial.run("--resume"))

    return {
        "single": whole(),
        "cut": whole(*cut),
        "worker-killed": whole(*cut, at_s=chunk_s, then=kill_a_worker),
        "client-killed": client_killed,
        "killed-four-times": killed,
        "disk-full-then-stopped": starved,
    }


def expect(status: int, got: int) -> None:
    if got != status:
        sys.exit(f"vtrack ended with status {got}, and not {status}.")


def apart_m(transit: Transit, other: Transit) -> float:
    """Their median distance, if the other is there for most of the first one's time."""
    shared = (transit.times_s >= other.times_s[0]) & (transit.times_s <= other.times_s[-1])
    if shared.mean() < 0.5:
        return math.inf
    theirs_m = [np.interp(transit.times_s[shared], other.times_s, column) for column in other.positions_m.T]
    return float(np.median(np.hypot(*(transit.positions_m[shared].T - theirs_m))))


def row(name: str, folder: Path, single: Path, cpu_s: float | None) -> list[str]:
    transits, usual = read_result(folder), read_result(single)
    nearest = [min((apart_m(transit, t), t.body.vehicle_class) for t in transits) for transit in usual]
    found = [
        (transit, *near) for transit, near in zip(usual, nearest, strict=True) if near[0] < SAME_VEHICLE_M
    ]
    movements = Counter((t.entry_gate, t.exit_gate) for t in transits if t.entry_gate)
    movements.subtract((t.entry_gate, t.exit_gate) for t in usual if t.entry_gate)
    records = [json.loads((path / "run.json").read_text())["cameras"] for path in (folder, single)]
    figures = (
        len(transits),
        len(usual) - len(found),
        sum(map(abs, movements.values())),
        sum(transit.body.vehicle_class != kind for transit, _, kind in found),
        f"{np.percentile([distance_m for _, distance_m, _ in found], 95):.2f}",
        "yes" if records[0] == records[1] else "no",
        "-" if cpu_s is None else f"{cpu_s:.0f}",
    )
    return [name, *map(str, figures)]


def children_cpu_s() -> float:
    return float(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to 'vtrack run'.")
    parser.add_argument("--site", type=Path, metavar="SITE.yaml", help="a survey instead of the street")
    parser.add_argument("--work", type=Path, required=True, help="folder of results; those in it are kept")
    parser.add_argument("--cuts", type=int, default=5, help="how often a cluster's run is cut")
    parser.add_argument("--only", nargs="+", choices=trials(0, 0), help="these trials, beside the single run")
    args, flags = parser.parse_known_args()
    site = args.site or rendered_site(args.work / "street")
    length_s = max(reader.last_s for reader in open_recordings(load_site(site)))
    rows = []
    for name, perform in trials(length_s, length_s / (args.cuts + 1)).items():
        if name == "single" or name in (args.only or [name]):
            folder, before_s = args.work / name, children_cpu_s()
            if fresh := not folder.exists():
                perform(Trial(site, folder, flags))
            rows.append(
                row(name, folder, args.work / "single", children_cpu_s() - before_s if fresh else None)
            )
    heading = ("run", "vehicles", "not found again", "movements off", "classes off", "apart p95 m")
    note = f"{length_s:.0f} s; a cluster cuts it {args.cuts} times. Each run is compared with the single one."
    print(section(load_site(site).name, note, (*heading, "same frame counts", "CPU s"), rows))


if __name__ == "__main__":
    main()
