"""Two hosts on this machine: network namespaces that are joined to each other and to nothing else."""

import json
import os
import shutil
import subprocess
from contextlib import ExitStack, contextmanager

from trials.processes import VTRACK, Command

# Shared memory would carry the messages past the link.
_DDS = ("ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET", "FASTDDS_BUILTIN_TRANSPORTS=UDPv4")


def can_make_hosts():
    return bool(shutil.which("ip") and shutil.which("unshare")) and not subprocess.call(
        ["unshare", "--net", "--mount", "true"], stderr=subprocess.DEVNULL
    )


def _ip(*words):
    return subprocess.run(["ip", *words], check=True, capture_output=True, text=True).stdout


@contextmanager
def _two_hosts():
    names = [f"vtrack-{os.getpid()}-{side}" for side in ("mast", "office")]
    with ExitStack() as stack:
        for name in names:
            _ip("netns", "add", name)
            stack.callback(_ip, "netns", "delete", name)
        _ip(
            "-n", names[0], "link", "add", "link0", "type", "veth", "peer", "name", "link0", "netns", names[1]
        )
        for number, name in enumerate(names, 1):
            _ip("-n", name, "address", "add", f"10.77.0.{number}/24", "dev", "link0")
            for device in ("lo", "link0"):
                _ip("-n", name, "link", "set", device, "up")
        yield names


def run_on_two_hosts(site_file, folder, flags=(), patience_s=3600):
    """The player and the blob nodes on one, the rest on the other. Gives the result and the bytes between."""
    with _two_hosts() as (mast, office):

        def live(host, nodes, out):
            words = [
                *VTRACK,
                "live",
                site_file,
                "--out",
                folder / out,
                "--overwrite",
                "--nodes",
                nodes,
                *flags,
            ]
            return Command(["ip", "netns", "exec", host, "env", *_DDS, *words], folder / f"{out}.log")

        with (
            live(mast, "player,blobs", "mast") as near,
            live(office, "fusion,estimator,recorder", "office") as far,
        ):
            assert far.status(patience_s) == 0, near.output + far.output
        counts = json.loads(_ip("-n", mast, "-json", "-statistics", "link", "show", "link0"))[0]["stats64"]
    return folder / "office", counts["rx"]["bytes"] + counts["tx"]["bytes"]
