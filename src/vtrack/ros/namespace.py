"""Keeps runs on one machine apart: with the same topics, each would take in the other's messages."""

import errno
import os
import socket
import sys
from itertools import count

from vtrack.errors import InputError

_claims: list[socket.socket] = []


def claim_namespace(movable: bool) -> str:
    """A namespace that no other run on this machine gets while this process lives: none if it is alone.

    A run is `movable` unless it listens to cameras, whose topics would move with it.
    """
    domain = os.environ.get("ROS_DOMAIN_ID", "").lstrip("0") or "0"
    if _claim(f"{domain}/"):
        return ""
    if not movable:
        raise InputError(
            f"another vtrack is running in ROS domain {domain} on this machine. "
            "Stop it, or give this one and its cameras another ROS_DOMAIN_ID."
        )
    names = (f"run_{number}" for number in count(2))
    namespace = next(name for name in names if _claim(f"{domain}/{name}"))
    print(f"Another vtrack is running, so the topics of this one are under /{namespace}.", file=sys.stderr)
    return namespace


def _claim(name: str) -> bool:
    if sys.platform != "linux":
        return True
    # An abstract socket name is a lock that all users share, and that no crash leaves behind.
    claim = socket.socket(socket.AF_UNIX)
    try:
        claim.bind(f"\0vtrack/{name}")
    except OSError as error:
        claim.close()
        if error.errno == errno.EADDRINUSE:
            return False
        raise
    _claims.append(claim)
    return True
