"""A recording in which one car waits for most of the time, for the tests of runs that are cut."""

import json
from dataclasses import replace

from vtrack.io.result_reader import read_result
from vtrack.io.site_writer import write_site
from vtrack.io.video_writer import write_video
from vtrack.runner.checkpointed_writer import CheckpointedWriter
from vtrack.tools.simulation.actors import drive
from vtrack.tools.simulation.renderer import recordings
from vtrack.tools.simulation.straight_road import EASTBOUND, WESTBOUND, straight_road

WAITING = drive("car", EASTBOUND, [(1, 15), (6, 40), (49, 40), (54, 70)])
PASSING = [drive("van", WESTBOUND, [(s, 15), (s + 5, 65)], paint_bgr=(170, 90, 40)) for s in (11, 25.5)]
FLAGS = ["--look-ahead-s", "6", "--step-s", "0.2"]


class Killed(BaseException):
    """Nothing tidies up after it."""


def at_time(patch, time_s, mishap):
    note = CheckpointedWriter.note

    def noting(writer, frames):
        note(writer, frames)
        if frames[0].time_s == time_s:
            mishap()

    patch.setattr(CheckpointedWriter, "note", noting)


def kill():
    raise Killed


def write_waiting(folder, length_s=56):
    scene = replace(straight_road([WAITING, *PASSING], length_s, width=320), rate_hz=5)
    folder.mkdir(exist_ok=True)
    write_video(folder / "south.mp4", recordings(scene)[0].frames(), scene.rate_hz)
    return write_site(scene.site, folder)


def skip_report(monkeypatch):
    """It costs more than the tracking."""
    monkeypatch.setattr("vtrack.viz.plan.write_plan", lambda path, *_: path.touch())
    monkeypatch.setattr("vtrack.runner.finishing.report_on", lambda *_: True)


def check_whole(folder, reach_m=1):
    """Each vehicle and each frame is there once."""
    transits = sorted(read_result(folder), key=lambda transit: transit.times_s[0])
    assert [(t.entry_gate, t.exit_gate) for t in transits] == [("west", "east"), *[("east", "west")] * 2]
    for transit, actor in zip(transits, [WAITING, *PASSING], strict=True):
        assert abs(transit.positions_m - actor.states_at(transit.times_s)[:, :2]).max() < reach_m
        assert 0 < min(steps_s := transit.times_s[1:] - transit.times_s[:-1]) <= max(steps_s) <= 0.25
    pictures = {path.name for path in (folder / "pictures").iterdir()}
    assert pictures == {f"vehicle_{transit.vehicle_id}.jpg" for transit in transits}
    record = json.loads((folder / "run.json").read_text())
    assert (record["completed"], record["vehicles"], record["warnings"]) == (True, 3, [])
    assert record["cameras"] == {
        "south": {"frames_read": 280, "frames_analysed": 280, "stretches_s": [[0, 55.8]]}
    }
    assert not (folder / "resume").exists()
