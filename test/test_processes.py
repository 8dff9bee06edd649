"""The stages in processes of their own. A process with other threads does not fork, so these run apart."""

import os
import subprocess
import sys
from dataclasses import replace

import pytest
from waiting import FLAGS, PASSING

from vtrack.cli.main import main
from vtrack.core.producers import ThreadProducer
from vtrack.io.site_writer import write_site
from vtrack.io.video_writer import write_video
from vtrack.tools.simulation.renderer import recordings
from vtrack.tools.simulation.straight_road import straight_road

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

_PRODUCERS = """
import itertools, os, signal
import pytest
from vtrack.core.errors import InputError
from vtrack.core.producers import ProcessProducer, can_fork, meanwhile

def failing():
    yield 1
    raise InputError("bad")

def dying():
    yield 1
    os.kill(os.getpid(), signal.SIGKILL)

assert can_fork()
numbers = ProcessProducer(lambda: range(5000), 2)
assert list(ProcessProducer(lambda: (2 * n for n in numbers), 2)) == list(range(0, 10000, 2))
with pytest.raises(InputError, match="bad"):
    list(ProcessProducer(failing, 2))
with pytest.raises(ChildProcessError):
    list(ProcessProducer(dying, 2))
with pytest.raises(InputError, match="bad"), meanwhile(lambda: list(failing())) as wait:
    wait()
endless = ProcessProducer(itertools.count, 2)
for number in endless:
    endless.stop()
endless.join()
assert number == 0

# It holds the standard output, which the test reads to its end.
next(iter(ProcessProducer(itertools.count, 2)))
print("done", flush=True)
os.kill(os.getpid(), signal.SIGKILL)
"""

_FORKED_RUN = """
import os, sys
from vtrack.core import producers
from vtrack.cli.main import main
producers.usable_cores = lambda: 2
forks = []
os.register_at_fork(after_in_parent=lambda: forks.append(1))
sys.exit(main(sys.argv[1:]) or len(forks) != 3)
"""


def test_processes_pass_on_items_and_errors_and_die_with_their_parent():
    done = subprocess.run([sys.executable, "-c", _PRODUCERS], capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr) == ("done\n", "")


def test_a_thread_passes_on_its_items_before_its_error():
    items = []
    with pytest.raises(ZeroDivisionError):
        items.extend(ThreadProducer(lambda: (1 / n for n in (2, 1, 0)), 1))
    assert items == [0.5, 1]


def test_threads_and_processes_write_the_same_files(tmp_path, monkeypatch):
    scene = replace(straight_road(PASSING[:1], 18, width=320), rate_hz=5)
    write_video(tmp_path / "south.mp4", recordings(scene)[0].frames(), scene.rate_hz)
    command = ["run", str(write_site(scene.site, tmp_path)), *FLAGS, "--out"]
    monkeypatch.setattr("vtrack.core.producers.usable_cores", lambda: 1)
    assert main([*command, str(tmp_path / "threads")]) == 0
    subprocess.run([sys.executable, "-c", _FORKED_RUN, *command, tmp_path / "processes"], check=True)
    threads, processes = (
        {os.path.relpath(path, folder): path.read_bytes() for path in folder.rglob("*.*")}
        for folder in (tmp_path / "threads", tmp_path / "processes")
    )
    assert "pictures/vehicle_1.jpg" in threads
    assert threads == processes
