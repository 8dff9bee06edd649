"""`vtrack live`: the nodes of the launch file, as child processes."""

import argparse
from pathlib import Path

from vtrack.cli.options import add_output_arguments, add_parameter_arguments, parameters_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE.yaml", help="the site file")
    add_output_arguments(parser)
    add_parameter_arguments(parser)


def run(args: argparse.Namespace) -> int:
    parameters = parameters_from(args)

    from vtrack.ros.graph import site_graph
    from vtrack.ros.supervisor import check_installed, supervise

    graph = site_graph(args.site, args.out, parameters, args.overwrite)
    check_installed()
    return supervise(graph)
