"""Print `vtrack compare` for each method's survey, and the experiment behind each paper's main claim."""

import argparse
import os
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

_CONTESTS = {
    "roundabout-overcast": (
        "hybrid",
        "hybrid-paper",
        "boxes-smoother",
        "viterbi",
        "centroid",
        "viewpoint-ekf",
    ),
    "motorway-gantry": ("hybrid", "slice"),
    "onboard-motorway": ("onboard-mcmc",),
}
_CLAIMS = ("backward_pass", "slice_sampling", "viewpoint", "onboard")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add, every = parser.add_argument, [*_CONTESTS, *_CLAIMS]
    add("--data", type=Path, default=os.environ.get("VTRACK_DATA"), help="default: $VTRACK_DATA")
    add(
        "--cache",
        type=Path,
        default=Path(tempfile.gettempdir()) / "vtrack-claims",
        help="default: %(default)s",
    )
    add("--tables", nargs="+", choices=every, default=every, metavar="NAME", help="of: %(choices)s")
    args = parser.parse_args()
    if args.data is None:
        parser.error("give --data, or set VTRACK_DATA")
    args.cache.mkdir(parents=True, exist_ok=True)
    for name in args.tables:
        print(f"\n## {name}\n", flush=True)
        if name in _CONTESTS:
            words = ["compare", args.data / "surveys" / name, "--methods", *_CONTESTS[name]]
            subprocess.run([sys.executable, "-m", "vtrack", *words], check=True)
        else:
            print(import_module(f"claims.{name}").table(args.data, args.cache), flush=True)


if __name__ == "__main__":
    main()
