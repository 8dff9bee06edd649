"""The trials with live cameras. Each gives its figures."""

import itertools
import json
import os
import signal
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime

import numpy as np

from trials.peer import Driver, Peer, bag_frames, live_site
from trials.processes import VTRACK, Command, children, core_ticks, cpu_s, resident_mb
from trials.rtsp_camera import PASSWORD, RtspCamera
from vtrack.core.parameters import DEFAULT_STEP_S
from vtrack.io.result_reader import read_result
from vtrack.io.video import VideoReader
from vtrack.msg import Blobs, Estimates, Transit
from vtrack.perception.frame_sampling import slot
from vtrack.site.files.loader import load_site
from vtrack.survey.files.study_reader import read_study
from vtrack.tools.evaluation.trajectories import compare
from vtrack.tools.evaluation.truth import read_truth

# Noon, so that the results do not roll over.
_EPOCH_S = datetime(2026, 6, 3, 12).timestamp()
_WARM_UP_S = 6.0


@contextmanager
def _deployed(site_file, folder):
    cameras = [camera.name for camera in load_site(site_file).cameras]
    words = [
        *VTRACK,
        "live",
        live_site(site_file, folder / "site.yaml"),
        "--out",
        folder / "out",
        "--overwrite",
    ]
    with Peer() as peer, Command(words, folder / "live.log") as command, ExitStack() as stack:
        driver = Driver(peer, cameras, {name: stack.enter_context(Peer()) for name in cameras})
        driver.await_nodes(command)
        yield command, peer, driver
        command.process.send_signal(signal.SIGINT)
        command.wait_until(lambda: command.process.poll() is not None, peer.spin)


def _processes(command):
    """The process id of each node, and of the estimator's child."""
    nodes = command.nodes()
    return nodes | {"smoothing": children(nodes["estimator"])[0]}


def _comparison(site_file, folder, shift_s=0.0):
    site = load_site(site_file)
    result = [replace(transit, times_s=transit.times_s + shift_s) for transit in read_result(folder / "out")]
    return compare(read_truth(site_file.parent, site), result, site.region_m)


def _in_lockstep(command, driver, frames):
    """As fast as the nodes take them. Yields each frame's time."""
    slots, first_s = {}, None
    for time_s, camera, image in frames:
        if slots.get(camera) != (current := slot(_EPOCH_S + time_s + 1e-4, DEFAULT_STEP_S)):
            slots[camera], first_s = current, time_s if first_s is None else first_s
            driver.deliver(command, camera, image, _EPOCH_S + time_s + 1e-4)
            if time_s - first_s > 1.5:
                driver.await_estimate(command, _EPOCH_S + time_s - 1.5)
            yield time_s


def _in_real_time(command, peer, driver, frames, speed):
    """Yields each frame's survey time and stamp. The first picture is held until the nodes have warmed up."""
    firsts, read = {}, []
    while len(firsts) < len(driver.publishers):
        read.append(next(frames))
        firsts.setdefault(*read[-1][1:])
    start_s = None
    while start_s is None or time.time() < start_s:
        for camera, image in firsts.items():
            driver.send(camera, image, time.time())
        pause_until_s = time.time() + 0.1
        while time.time() < pause_until_s:
            peer.spin(0.01)
        if start_s is None and driver.estimates:
            start_s = time.time() + _WARM_UP_S
        assert command.process.poll() is None, command.output
    start_s = time.time()
    for time_s, camera, image in itertools.chain(read, frames):
        while (wait_s := start_s + time_s / speed - time.time()) > 0:
            peer.spin(wait_s)
        driver.send(camera, image, start_s + time_s)
        yield time_s, start_s + time_s


def _start_s(folder):
    """The stamp of the result's second 0."""
    return read_study(folder / "out").site.start_time.timestamp()


def pace(site_file, frames, folder, speed=1.0, seconds=None):
    """Delays run from the moment at which a frame is due. An excerpt of `seconds` is not scored."""
    arrivals, sent, before = [], 0, None
    frames = itertools.takewhile(lambda frame: not seconds or frame[0] < seconds, frames)
    with _deployed(site_file, folder) as (command, peer, driver):
        peer.node.create_subscription(
            Estimates, "vehicles", lambda message: arrivals.append((message.time_s, time.time())), 100
        )
        processes = _processes(command) | {"drivers": os.getpid()}

        def counts():
            keys = ("frames_dropped", "frames_late", "steps_dropped")
            dropped = sum(sum(peer.values(key).values()) for key in keys)
            return np.array([dropped, *core_ticks(), *map(cpu_s, processes.values())])

        for time_s, stamp_s in _in_real_time(command, peer, driver, frames, speed):
            if before is None:
                before, zero_s = counts(), stamp_s - time_s
            sent += 1
        _, ticks, stolen_ticks, *spent_s = counts() - before
        until_s = time.time() + 3
        command.wait_until(lambda: time.time() > until_s, peer.spin)
        dropped = counts()[0] - before[0]
    stamps_s, arrived_s = (np.array([pair for pair in arrivals if pair[0] >= zero_s]) - zero_s).T
    delays_ms = np.percentile(1000 * (arrived_s - stamps_s / speed), (50, 95, 100)).round().tolist()
    figures = {
        "detector": (json.loads((folder / "out/run.json").read_text())["detector"] or {}).get("name"),
        "frames": sent,
        "dropped": int(dropped),
        "estimates": len(stamps_s),
        **dict(zip(("delay_ms", "delay_p95_ms", "delay_max_ms"), delays_ms, strict=True)),
        "cores_stolen_percent": round(100 * stolen_ticks / ticks, 1),
        "cpu_ms_per_step": {
            name: round(1000 * each_s * DEFAULT_STEP_S / time_s, 1)
            for name, each_s in zip(processes, spent_s, strict=True)
        },
    }
    if seconds:
        return figures
    return figures | _accuracy(_comparison(site_file, folder, _start_s(folder) - zero_s).figures)


def _accuracy(figures):
    return {name: figures[name] for name in ("recall", "precision", "position_m")}


def silent(site_file, bag, folder, span_s=(30, 50)):
    victim = load_site(site_file).cameras[-1].name
    frames = (
        frame
        for frame in bag_frames(site_file, bag)
        if frame[1] != victim or not span_s[0] < frame[0] < span_s[1]
    )
    with _deployed(site_file, folder) as (command, _, driver):
        first_s, *_ = _in_lockstep(command, driver, frames)
    outages = (folder / "out/outages.csv").read_text().splitlines()[1:]
    return _accuracy(_comparison(site_file, folder, first_s).figures) | {"outages": outages}


def kills(site_file, bag, folder, speed=1.0):
    """The nodes are killed at even intervals, while the cameras go on."""
    last_s = max(VideoReader(camera).last_s for camera in load_site(site_file).cameras)
    resumed_s, blind_s, victim = {}, [], None
    with _deployed(site_file, folder) as (command, peer, driver):
        announced, names = peer.listen(Transit, "transits"), list(command.nodes())
        due = [(last_s * (index + 1) / (len(names) + 1), name) for index, name in enumerate(names)]

        def is_back(name, after_s):
            if name == "recorder":
                return any(name.startswith("/recorder") for name in peer.statuses)
            heard = driver.blobs.get(name.removeprefix("blobs_"), driver.estimates)
            return any(message.time_s > after_s for message in heard)

        for time_s, stamp_s in _in_real_time(command, peer, driver, bag_frames(site_file, bag), speed):
            if victim is None and due and time_s >= due[0][0]:
                victim, killed_s, kill_stamp_s = due.pop(0)[1], time.time(), stamp_s
                os.kill(command.nodes()[victim], signal.SIGKILL)
                peer.forget_statuses()
            elif victim and is_back(victim, kill_stamp_s):
                resumed_s[victim] = round(time.time() - killed_s, 1)
                # While any other node is down, the vehicles are still seen, and their steps are kept.
                if victim == "fusion":
                    blind_s.append((time_s - (stamp_s - kill_stamp_s), time_s))
                victim = None
    shift_s = _start_s(folder) - (stamp_s - time_s)
    comparison = _comparison(site_file, folder, shift_s)
    ids = [transit.vehicle_id for transit in read_result(folder / "out")]

    def unseen(case):
        return any(case.times_s[0] < end_s and start_s < case.times_s[-1] for start_s, end_s in blind_s)

    matched = {match.truth.vehicle_id for match in comparison.matches}
    return _accuracy(comparison.figures) | {
        "resumed_s": {name: resumed_s.get(name) for name in names},
        "transits": len(ids),
        "announced_but_not_written": len({transit.vehicle_id for transit in announced} - set(ids)),
        "written_twice": len(ids) - len(set(ids)),
        "doubles": sum(
            any(share > 0.5 and key in matched for key, share in g.overlaps.items())
            for g in comparison.ghosts
        ),
        "missed_while_fusion_was_down": sum(map(unseen, comparison.misses)),
        "missed_otherwise": sum(not unseen(case) for case in comparison.misses),
    }


def memory(site_file, bag, folder, duration_s=3600.0):
    """The bag over and over, with stamps that run on. Growth is from a sixth of the time to the peak."""
    frames = list(bag_frames(site_file, bag))
    loop_s = np.ceil(frames[-1][0] + 1e-3)
    looped = (
        (start_s + frame[0], *frame[1:]) for start_s in np.arange(0, duration_s, loop_s) for frame in frames
    )
    early_mb, peak_mb, due_s = {}, {}, duration_s / 6
    with _deployed(site_file, folder) as (command, peer, driver):
        nodes = _processes(command)
        for time_s in _in_lockstep(command, driver, looped):
            # The driver must not outrun the fitting of transits, as no camera would.
            command.wait_until(lambda: max(peer.values("steps_waiting").values()) < 50, peer.spin)
            if time_s >= due_s:
                due_s += loop_s
                for name, pid in nodes.items():
                    early_mb.setdefault(name, resident_mb(pid))
                    peak_mb[name] = max(peak_mb.get(name, 0), resident_mb(pid))
    return {
        "resident_mb": {name: round(mb) for name, mb in early_mb.items()},
        "growth_percent": {name: round(100 * (peak_mb[name] / mb - 1), 1) for name, mb in early_mb.items()},
        "transits": sum(len(read_result(table.parent)) for table in (folder / "out").rglob("vehicles.csv")),
    }


def rtsp(site_file, folder):
    """The first camera is served, stopped for 3 s after that has been noticed, and served again."""
    first = load_site(site_file).cameras[0]
    reader = VideoReader(first)
    with RtspCamera(list(reader.frames(lambda time_s: time_s < 8)), reader.rate_hz) as camera, Peer() as peer:
        live_file = live_site(
            site_file, folder / "site.yaml", **{first.name: {"topic": None, "video": camera.address}}
        )
        blobs, estimates = peer.listen(Blobs, f"{first.name}/blobs"), peer.listen(Estimates, "vehicles")
        with Command(
            [*VTRACK, "live", live_file, "--out", folder / "out", "--overwrite"], folder / "live.log"
        ) as live:
            live.wait_until(lambda: estimates, peer.spin)
            camera.stop()
            until_s = time.time() + 3
            live.wait_until(lambda: "refused" in live.output and time.time() > until_s, peer.spin)
            camera.start()
            started_s = time.time()
            live.wait_until(lambda: blobs and blobs[-1].time_s > started_s, peer.spin)
            reconnected_s = time.time() - started_s
            live.wait_until(lambda: estimates[-1].time_s > started_s, peer.spin)
    written = [path.read_bytes() for path in (folder / "out").rglob("*") if path.is_file()]
    texts = [*written, live.output.encode(), repr(peer.statuses).encode()]
    return {
        "reconnected_s": reconnected_s,
        "outages": (folder / "out/outages.csv").read_text().splitlines()[1:],
        "places_with_the_password": sum(PASSWORD.encode() in text for text in texts),
    }
