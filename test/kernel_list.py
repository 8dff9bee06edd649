"""Writes config/kernels.jsonl, from a run of each method on the stored site: `make kernels`."""

import json
import tempfile
from pathlib import Path
from unittest import mock

import numba

import vtrack
from vtrack.core.kernels import signatures
from vtrack.core.kernels.dispatcher import Kernel
from vtrack.core.parameters import METHODS
from vtrack.core.resources import config_path
from vtrack.methods import method_named

SITES = Path(__file__).parent / "stored" / "site_1"


def calls_of(method):
    """Each kernel that the method calls from Python, with its argument types, in the order of first use."""
    calls, call = {}, Kernel.__call__

    def noted(kernel, *arguments, **keywords):
        bound = kernel._compiler.pysig.bind(*arguments, **keywords)
        calls.setdefault((kernel, tuple(map(numba.typeof, bound.args))))
        return call(kernel, *arguments, **keywords)

    site = SITES / ("onboard.yaml" if method_named(method).on_vehicle else "site.yaml")
    with (
        mock.patch.object(Kernel, "__call__", noted),
        mock.patch("vtrack.core.producers.can_fork", return_value=False),
        tempfile.TemporaryDirectory() as folder,
    ):
        vtrack.track(site, folder, method=method, pictures=False)
    return list(calls)


def main():
    users = {}
    for method in METHODS:
        for call in calls_of(method):
            users.setdefault(call, []).append(method)
    rows = (
        [methods, signatures.name_of(kernel), [signatures.encoded(kind) for kind in signature]]
        for (kernel, signature), methods in users.items()
    )
    config_path(signatures.FILE_NAME).write_text("".join(f"{json.dumps(row)}\n" for row in rows))


if __name__ == "__main__":
    main()
