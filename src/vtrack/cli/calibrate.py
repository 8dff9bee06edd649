"""`vtrack calibrate`: pick landmarks, the region, gates and occluders in a local page."""

import argparse
import shlex
from pathlib import Path

from vtrack.cli.page import add_page_arguments, serve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE.yaml", help="the site file, from 'vtrack init'")
    parser.add_argument(
        "--plan", type=Path, metavar="IMAGE", help="an aerial picture or plan, with or without a world file"
    )
    add_page_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from vtrack.tools.editor.workspace import Workspace

    print("Finding the empty road...", flush=True)
    workspace = Workspace(args.site, args.plan)
    serve(workspace, args, "Calibrate at {url}\nPress Ctrl-C when you have saved.")
    with workspace.lock:  # lets a save finish
        print(f"\nNext: vtrack check {shlex.quote(str(args.site))}")
    return 0
