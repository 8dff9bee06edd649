"""Joining tracks across cuts, and `--workers`, `--scheduler` and `vtrack batch` on loopback."""

import time
from dataclasses import replace

import numpy as np
import pytest
from certificates import certificate
from transits import eastbound
from waiting import FLAGS, Killed, check_whole, kill, skip_report, write_waiting

from vtrack.cli.main import main
from vtrack.core.errors import InputError
from vtrack.core.parameters import Parameters
from vtrack.io.setup import load_setup
from vtrack.runner.chunked_run import ChunkedRun, default_chunk_s
from vtrack.runner.chunks.progress import StoredProgress
from vtrack.runner.chunks.stitcher import ChunkTracklet, Stitcher
from vtrack.runner.cluster import Cluster, connected
from vtrack.runner.job import ClusterOptions
from vtrack.runner.on_cluster import _Dispatcher
from vtrack.runner.task import run_task
from vtrack.tools.simulation.straight_road import straight_road

SETUP = load_setup(straight_road([], 1).site, Parameters())


def driven(vehicle_id, times_s, xs_m, *, y_m=-1.8, heading_rad=0.0):
    """Evenly between these times and places."""
    transit = eastbound(vehicle_id, y_m=y_m, span_s=(times_s[0], times_s[-1]), gates=("", ""))
    transit.positions_m[:, 0] = np.interp(transit.times_s, times_s, xs_m)
    speeds_mps = np.gradient(transit.positions_m[:, 0], transit.times_s)
    return replace(transit, speeds_mps=speeds_mps, headings_rad=transit.headings_rad + heading_rad)


def sewn(cut, later, stopped_s, whole=()):
    """What comes out for the later tracker's transits, and the ids that are left over."""
    stitcher = Stitcher()
    assert all(stitcher.stitch(ChunkTracklet(transit, None), SETUP) for transit in whole)
    assert not any(stitcher.stitch(ChunkTracklet(transit, None, cut=True), SETUP) for transit in cut)
    stitcher.hand_over(stopped_s)
    tracklets = [stitcher.stitch(ChunkTracklet(transit, None), SETUP) for transit in later]
    return [p.transit for p in tracklets if p], [
        p.transit.vehicle_id for p in stitcher.release(1e6, 1e6, 600)
    ]


@pytest.mark.parametrize("heading_rad", [0, np.pi])
def test_tracklets_that_overlap_become_one_with_both_gates(heading_rad):
    first = driven(1, [0, 2, 60], [-10, 0, 0])
    (transit,), left = sewn([first], [driven(7, [45, 90, 92], [0.4, 0.4, 10], heading_rad=heading_rad)], 60)
    assert (transit.vehicle_id, transit.entry_gate, transit.exit_gate, left) == (1, "west", "east", [])
    assert (transit.times_s[0], transit.times_s[-1], transit.doubts) == (0, 92, ())
    assert abs(transit.headings_rad).max() < 1e-6


def test_a_queue_that_is_found_only_as_it_leaves_keeps_its_order():
    queue = [driven(1, [0, 3, 60], [-11, 2, 2]), driven(2, [4, 6, 60], [-11, -4, -4])]
    beside, behind = driven(6, [100, 102], [2, 10], y_m=1.8), driven(9, [310, 314], [-12, 12])
    later = [beside, driven(7, [300, 302], [4, 10]), driven(8, [303, 306], [1, 10]), behind]
    transits, left = sewn(queue, later, 60)
    assert ([transit.vehicle_id for transit in transits], left) == ([6, 1, 2, 9], [])
    front = transits[1]
    assert (front.entry_gate, front.exit_gate, front.doubts) == ("west", "east", ("joined",))
    assert np.interp(290, front.times_s, front.positions_m[:, 0]) == 2
    assert np.diff(front.times_s).max() <= 0.25


def test_what_the_earlier_tracker_finished_does_not_come_again():
    whole = [driven(1, [40, 44], [-10, 10]), driven(2, [55, 59], [-10, 10])]
    later = [driven(7, [42, 44], [0, 10]), driven(8, [55, 59.2], [-10, 11]), driven(9, [58, 62], [-10, 10])]
    assert [transit.vehicle_id for transit in sewn([], later, 60, whole)[0]] == [9]


def test_a_vehicle_that_is_never_found_again_is_kept():
    assert sewn([driven(1, [0, 2, 60], [-10, 0, 0])], [], 60) == ([], [1])


@pytest.mark.parametrize(("length_s", "workers", "count"), [(80, 2, 2), (60, 8, 2), (43200, 5, 50)])
def test_chunks_use_all_workers_but_are_not_tiny(length_s, workers, count):
    assert length_s / default_chunk_s(length_s, workers) == pytest.approx(count)


def test_a_wait_outlasts_the_overlap_and_the_worker_is_killed(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    psutil, take, hosts = pytest.importorskip("psutil"), ChunkedRun.take, set()
    others = psutil.Process().children()

    def take_and_kill(cut, task, result):
        take(cut, task, result)
        if not hosts:
            (worker,) = (c for c in psutil.Process().children() if c not in others and c.net_connections())
            sockets = [*worker.net_connections(), *psutil.Process().net_connections()]
            hosts.update(
                connection.laddr.ip for connection in sockets if connection.status == psutil.CONN_LISTEN
            )
            worker.kill()

    skip_report(monkeypatch)
    monkeypatch.setattr(ChunkedRun, "take", take_and_kill)
    flags = ["--out", str(tmp_path / "out"), "--workers", "1", "--stretch-s", "29", *FLAGS]
    assert main(["run", str(write_waiting(tmp_path)), *flags]) == 0
    check_whole(tmp_path / "out")
    assert hosts == {"127.0.0.1"}


def test_a_killed_client_keeps_what_its_worker_had_done(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    put, starts = StoredProgress.put, []

    def put_and_kill(progress, report):
        put(progress, report)
        if report.number == 1:
            kill()

    def run_and_note(task, outbox):
        starts.append(task.start)
        return run_task(task, outbox)

    skip_report(monkeypatch)
    command = ["run", str(write_waiting(tmp_path)), "--out", str(tmp_path / "out"), *FLAGS]
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        patch.setattr(StoredProgress, "put", put_and_kill)
        patch.setattr(_Dispatcher, "collect", lambda *_: False)  # however soon the worker ends
        main([*command, "--workers", "1"])
    monkeypatch.setattr("vtrack.runner.local.run_task", run_and_note)
    assert main([*command, "--resume"]) == 0
    check_whole(tmp_path / "out")
    # The second report was of second 28, at which one car waited and a van passed.
    assert [(start.time_s, bool(start.warm_up_s)) for start in starts] == [(13, True)]


def test_a_batch_on_a_scheduler_survives_a_bad_site_and_resumes(tmp_path, monkeypatch, capsys):
    distributed = pytest.importorskip("distributed")
    skip_report(monkeypatch)
    good, bad, out = write_waiting(tmp_path / "good", 2), tmp_path / "bad.yaml", tmp_path / "out"
    bad.write_text("cameras: 1\n")
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        command = ["batch", str(bad), str(good), "--out", str(out), "--scheduler", cluster.scheduler_address]
        assert main([*command, *FLAGS]) == 2
        said = capsys.readouterr()
        assert "bad.yaml" in said.err
        assert "Finished 1 of 2" in said.out
        written_ns = (out / "good" / "vehicles.csv").stat().st_mtime_ns
        bad = bad.rename(good.with_name("bad.yaml"))
        bad.write_text(good.read_text())
        command[1] = str(bad)
        assert main([*command, *FLAGS, "--resume"]) == 0
    assert sorted(path.parent.name for path in out.glob("*/run.json")) == ["bad", "good"]
    assert (out / "good" / "vehicles.csv").stat().st_mtime_ns == written_ns


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--workers", "2"], "pip install 'dask[distributed]'"),
        (["--workers", "0"], "--workers takes"),
        (["--workers", "2", "--stretch-s", "nan"], "--stretch-s takes"),
        (["--stretch-s", "60"], "Add --workers"),
    ],
)
def test_a_cluster_that_cannot_be_is_one_message(tmp_path, monkeypatch, capsys, flags, named):
    monkeypatch.setattr("vtrack.runner.cluster.find_spec", lambda _: None)
    assert main(["run", "site.yaml", "--out", str(tmp_path), *flags]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert named in message


def test_a_tls_scheduler_needs_certificates_that_it_trusts(tmp_path):
    distributed, dask = pytest.importorskip("distributed"), pytest.importorskip("dask")
    own, other = (list(map(str, certificate(tmp_path, name))) for name in ("own", "other"))
    roles = {
        f"tls_{role}_{kind}": path
        for role in ("scheduler", "worker", "client")
        for kind, path in zip(("cert", "key"), own, strict=True)
    }
    security = distributed.Security(require_encryption=True, tls_ca_file=own[0], **roles)
    options = {"protocol": "tls", "host": "127.0.0.1", "dashboard_address": None, "processes": False}

    def workers(*files):
        keys = (f"distributed.comm.tls.{key}" for key in ("ca-file", "client.cert", "client.key"))
        with (
            dask.config.set(dict(zip(keys, files, strict=False))),
            connected(ClusterOptions(scheduler=address)) as cluster,
        ):
            return cluster.workers

    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, security=security, **options) as local:
        address = local.scheduler_address
        assert workers(own[0], *own) == 2
        for files, complaint in (
            ((), "needs certificates"),
            (("gone.pem", *own), "cannot be read"),
            ((other[0], *own), "do not trust each other"),
        ):
            with pytest.raises(InputError, match=complaint):
                workers(*files)


def test_a_run_whose_workers_are_gone_says_so_and_stops(tmp_path, monkeypatch, capsys):
    distributed, submit = pytest.importorskip("distributed"), Cluster.submit
    for name, time_s in (("_ASK_FOR_WORKERS_EVERY_S", 0), ("_SAY_WORKERLESS_S", 0), ("_MAX_WORKERLESS_S", 1)):
        monkeypatch.setattr(f"vtrack.runner.cluster.{name}", time_s)
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as local:

        def lose_workers_and_submit(cluster, task, rank):
            local.scale(0)
            while cluster._client.nthreads():
                time.sleep(0.05)
            return submit(cluster, task, rank)

        monkeypatch.setattr(Cluster, "submit", lose_workers_and_submit)
        flags = ["--out", str(tmp_path / "out"), "--scheduler", local.scheduler_address, *FLAGS]
        assert main(["run", str(write_waiting(tmp_path, 2)), *flags]) == 1
    said = capsys.readouterr().err
    for words in (
        "can run code on the workers",
        "all workers are gone",
        "had no worker for 1 s",
        "add --resume",
    ):
        assert words in said
