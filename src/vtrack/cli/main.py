"""The entry point: parses the command line and turns bad input into one message and status 2."""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from vtrack import __version__
from vtrack.cli import (
    batch,
    calibrate,
    check,
    compare,
    demo,
    doctor,
    evaluate,
    export,
    import_,
    init,
    live,
    models,
    open_,
    record,
    refine,
    report,
    run,
    survey,
    train,
)
from vtrack.core.errors import InputError

_COMMANDS = {
    "survey": (survey, "find the cameras, gates and region from bare videos, track them, and report"),
    "open": (open_, "set up, track, check and report a survey in a local page"),
    "init": (init, "write a site file for your videos"),
    "calibrate": (calibrate, "pick landmarks, region and gates in a local page"),
    "import": (import_, "give a camera the calibration that another tool made"),
    "check": (check, "check a site without tracking, and draw its coverage"),
    "refine": (refine, "mend the scale, and the cameras' poses and clocks, from the traffic"),
    "run": (run, "track the recordings of a site"),
    "batch": (batch, "track the recordings of many sites, each into a folder of its own"),
    "live": (live, "track a site with the ROS 2 nodes"),
    "record": (record, "write the videos of a site as a ROS 2 bag"),
    "report": (report, "write the traffic survey of a result: a page, a workbook and tables"),
    "export": (export, "write a result in the format of another tool"),
    "models": (models, "list the installed detector models, or add one"),
    "doctor": (doctor, "check that the libraries and ROS 2 are installed and fit together"),
    "train": (train, "fit a method's classifiers to labelled pictures or to a finished result"),
    "demo": (demo, "render the built-in roundabout and track it"),
    "evaluate": (evaluate, "score a result against a survey's truth files"),
    "compare": (compare, "run every method that suits a survey, and print their accuracy and time"),
}
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See '{self.prog} --help'.\n")


def command_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="vtrack", description="Measure traffic in 3D from fixed, calibrated cameras.")
    parser.add_argument("--version", action="version", version=f"vtrack {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (module, summary) in _COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        module.add_arguments(
            commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    args = command_parser().parse_args(arguments)
    # Each camera has a thread already; pools inside the libraries would only compete with them.
    for variable in _THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    # numba and pandas load many lasting objects, which the collector would search again and again.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Nor need it search them when the program ends, which takes half a second.
    atexit.register(gc.freeze)
    # A user's names must not crash a terminal that cannot show them.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return int(_COMMANDS[args.command][0].run(args))
    except InputError as error:
        print(f"vtrack: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        print(f"vtrack: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("vtrack: interrupted.", file=sys.stderr)
        return 130
