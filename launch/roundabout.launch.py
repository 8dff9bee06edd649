"""Tracks a site with any number of cameras; without site:= the built-in roundabout."""

import sys
from datetime import datetime
from functools import partial
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from vtrack.errors import InputError
from vtrack.io.result_writer import check_free
from vtrack.parameters import Parameters
from vtrack.resources import config_path
from vtrack.ros.graph import STOP_GRACE_S, site_graph
from vtrack.simulation.roundabout import roundabout
from vtrack.simulation.survey_folder import write_survey
from vtrack.site.parameter_file import load_parameters


def generate_launch_description():
    out = f"results/launch-{datetime.now():%Y%m%d-%H%M%S}"
    switch = partial(DeclareLaunchArgument, default_value="false", choices=["true", "false"])
    return LaunchDescription(
        [
            DeclareLaunchArgument("site", default_value="", description="The site file"),
            DeclareLaunchArgument("out", default_value=out, description="The folder for the results"),
            DeclareLaunchArgument("parameters", default_value="", description="A YAML file of parameters"),
            switch("overwrite", description="Replace results that are already there"),
            switch("rviz", description="Show the vehicles in RViz"),
            OpaqueFunction(function=_start),
        ]
    )


def _start(context):
    arguments = context.launch_configurations
    try:
        graph = _checked_graph(arguments)
    except InputError as error:
        message = str(error).replace(" --out", " out:=").replace(" --overwrite", " overwrite:=true")
        print(f"vtrack: {message}", file=sys.stderr)
        sys.exit(2)
    run = _Run(len(graph.nodes))
    node = partial(Node, namespace=graph.namespace or None, additional_env=graph.environment)
    nodes = [
        node(
            package="vtrack",
            executable=spec.executable,
            name=spec.name,
            parameters=[spec.parameters],
            output="screen",
            sigterm_timeout=str(STOP_GRACE_S),
            on_exit=partial(run.on_exit, spec),
        )
        for spec in graph.nodes
    ]
    if arguments["rviz"] == "true":
        view = ["-d", str(config_path("vtrack.rviz"))]
        nodes.insert(0, node(package="rviz2", executable="rviz2", arguments=view))
    return nodes


def _checked_graph(arguments):
    out, overwrite = Path(arguments["out"]).expanduser(), arguments["overwrite"] == "true"
    parameter_file = arguments["parameters"]
    parameters = load_parameters(Path(parameter_file).expanduser()) if parameter_file else Parameters()
    if arguments["site"]:
        return site_graph(Path(arguments["site"]).expanduser(), out, parameters, overwrite)
    check_free(out, overwrite)
    if (out / "survey").exists() and not overwrite:
        raise InputError(f"{out / 'survey'}: is already here. Choose another out:=, or add overwrite:=true.")
    print(f"Rendering the built-in roundabout into {out / 'survey'}", file=sys.stderr)
    return site_graph(write_survey(roundabout(), out / "survey"), out, parameters, overwrite)


class _Run:
    """Stops all nodes when one ends. Left alone, launch would exit with 0 whatever became of them."""

    def __init__(self, node_count):
        self._running = node_count
        self._status = 0

    def on_exit(self, spec, event, context):
        self._running -= 1
        if not context.is_shutdown:
            self._status = self._status or spec.run_status(event.returncode)
        if self._status and not self._running:
            sys.exit(self._status)
        return None if context.is_shutdown else Shutdown(reason=f"{spec.name} has ended")
