"""What all nodes share: parameters, the site, quality of service, and how a process starts and ends."""

import gc
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rclpy
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import (
    InvalidParameterTypeException,
    InvalidParameterValueException,
    InvalidTopicNameException,
)
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.signals import SignalHandlerOptions
from rclpy.subscription import Subscription

from vtrack.core.errors import InputError
from vtrack.core.kernels.ahead import announce_compiling
from vtrack.core.kernels.signatures import listed_calls
from vtrack.core.memory import release_freed_memory
from vtrack.core.parameters import Parameters
from vtrack.io.setup import resolved
from vtrack.ros import names
from vtrack.ros.announced import Announcements
from vtrack.ros.clock import SurveyClock
from vtrack.ros.launcher import is_orphan, mute
from vtrack.ros.messages import FORMAT_VERSION, Encoder, check_format
from vtrack.ros.namespace import announce_running
from vtrack.ros.state import ESTIMATED_GROUND
from vtrack.ros.worker import Worker
from vtrack.runner import slope
from vtrack.site.files.grids import stored_ground
from vtrack.site.files.loader import load_site
from vtrack.site.files.parameter_file import DECLARED, with_values

# How many frames of a camera may be under way between the player and the recorder.
WINDOW = 8
# How many steps fusion and the estimator keep for the next node, while that is being restarted.
STEP_HISTORY, RESULT_HISTORY = 300, 1200

_SIGNAL_POLL_S = 0.25
_POLICIES = (QoSPolicyKind.HISTORY, QoSPolicyKind.DEPTH, QoSPolicyKind.RELIABILITY, QoSPolicyKind.DURABILITY)


def lossless(depth: int) -> QoSProfile:
    """Return a reliable QoS that keeps messages for late subscribers, so nodes may start in any order."""
    return QoSProfile(
        depth=depth, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL
    )


class SiteNode(Node):
    """A node that knows its site, and declares every field of Parameters."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        announce_running(self.get_namespace(), self.get_name())
        self.finished = False
        self.worker: Worker | None = None
        self.state_folder = self._path("state", "The folder for what a restarted node needs.")
        self.blobs_bag = self._path("blobs", "A bag of blob topics, which replace the cameras.")
        self.bag = self._path("bag", "A bag that replaces every camera's own source.")
        self.detections = self.declared("detections", "", "A topic of boxes, which replace the detector's.")
        sources = Announcements(self.get_namespace(), self.state_folder).sources(self.bag)
        self.site = load_site(Path(self.required("site", "The site file.")), sources)
        if self.state_folder and (grid := self.state_folder / ESTIMATED_GROUND).exists():
            self.site = self.site.on(stored_ground(grid), slope.SOURCE)
        self.live = not self.blobs_bag and not any(camera.recorded for camera in self.site.cameras)
        self.parameters = resolved(self.site, self._declare_parameters())
        self.survey_clock = SurveyClock(self.site)
        site_frame = names.site_frame(self.site, self.get_namespace())
        self.frame_id = self.declared("frame_id", site_frame, "The site's frame.")
        self.encoder = Encoder(self.survey_clock, self.frame_id, self.site.ground)
        # Room for all that can be under way on a recording, and for the end of the stream.
        self.depth = (WINDOW + 1) * len(self.site.cameras)

    def declared(
        self, name: str, default: Any, meaning: str, limits: tuple[float, float] | None = None
    ) -> Any:
        """Declare a read-only parameter, and give its value."""
        descriptor = ParameterDescriptor(description=meaning, read_only=True)
        if limits and isinstance(default, float):
            low, high = map(float, limits)
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
        elif limits:
            descriptor.integer_range = [IntegerRange(from_value=limits[0], to_value=limits[1])]
        try:
            return self.declare_parameter(name, default, descriptor).value
        except (InvalidParameterTypeException, InvalidParameterValueException):
            span = f", from {limits[0]} to {limits[1]}" if limits else ""
            raise InputError(
                f"node '{self.get_name()}': parameter '{name}' is refused. "
                f"Give a value like {default!r}{span}."
            ) from None

    def required(self, name: str, meaning: str) -> str:
        if value := self.declared(name, "", meaning):
            return str(value)
        raise InputError(f"node '{self.get_name()}': parameter '{name}' is not set. Add -p {name}:=VALUE.")

    def now_s(self) -> float:
        """Return the time in survey seconds, from this host's clock or, with `use_sim_time`, from /clock."""
        return self.survey_clock.time_s(self.get_clock().now().to_msg())

    def delay_s(self, time_s: float) -> float | None:
        """How long ago a live camera took a frame."""
        return self.now_s() - time_s if self.live else None

    def load_kernels(self, *, except_from: str) -> None:
        """Load the method's kernels that are compiled already, so that no live frame waits for that."""
        for kernel, signature in listed_calls(self.parameters.method):
            if not kernel.py_func.__module__.startswith(except_from) and kernel.is_cached(signature):
                kernel.compile(signature)

    def every(self, period_s: float, callback: Callable[[], None]) -> None:
        """Start a timer that also runs while simulated time stands still."""
        self.create_timer(period_s, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    @contextmanager
    def overridable(self, topic: str) -> Iterator[dict[str, Any]]:
        """Gives the arguments with which a publisher or subscription obeys the parameters `qos_overrides`."""
        try:
            yield {"qos_overriding_options": QoSOverridingOptions(_POLICIES)}
        except InvalidTopicNameException:
            raise InputError(f"'{topic}' is not a ROS topic name. Copy it from 'ros2 topic list'.") from None
        except (InvalidParameterTypeException, RuntimeError, TypeError, ValueError) as error:
            raise InputError(
                f"node '{self.get_name()}': the quality of service of '{topic}' is refused ({error}). "
                "Check its qos_overrides."
            ) from None

    def publisher(self, kind: type, topic: str, qos: QoSProfile | int) -> Publisher:
        with self.overridable(topic) as options:
            return self.create_publisher(kind, topic, qos, **options)

    def subscription(
        self, kind: type, topic: str, callback: Callable[[Any], None], qos: QoSProfile | int
    ) -> Subscription:
        with self.overridable(topic) as options:
            return self.create_subscription(kind, topic, callback, qos, **options)

    def sender(self, kind: type, topic: str, depth: int = 0) -> Callable[[Any], None]:
        """A function that publishes one of vtrack's own messages."""
        publisher = self.publisher(kind, topic, lossless(max(depth, self.depth)))

        def send(message: Any) -> None:
            message.format_version = FORMAT_VERSION
            publisher.publish(message)

        return send

    def receive(
        self, kind: type, topic: str, callback: Callable[[Any], None], depth: int = 0
    ) -> Subscription:
        """Subscribe to one of vtrack's own messages, and to those sent before."""

        def checked(message: Any) -> None:
            check_format(message, topic)
            callback(message)

        return self.subscription(kind, topic, checked, lossless(max(depth, self.depth)))

    def close(self) -> None:
        """Called once when the node has finished or is told to stop."""

    def _path(self, name: str, meaning: str) -> Path | None:
        return Path(text) if (text := self.declared(name, "", meaning)) else None

    def _declare_parameters(self) -> Parameters:
        values = {}
        for name, field in DECLARED.items():
            unit, meaning, limits = (field.metadata[key] for key in ("unit", "meaning", "limits"))
            values[name] = self.declared(
                name, field.default, f"{meaning} [{unit}]" if unit else meaning, limits
            )
        return with_values(Parameters(), values, f"node '{self.get_name()}'")


def _start_ros() -> None:
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = " ".join(str(error).partition(", at ")[0].split())
        raise InputError(
            f"ROS cannot start: {cause}. Check the node's arguments and parameter file."
        ) from None


def spin(make_node: Callable[[], SiteNode]) -> int:
    """Run a node until it has finished or gets a signal. Gives the exit status: 2 for bad input."""
    signals: list[int] = []
    # rclpy's own handlers would end the context in the middle of a callback that still publishes.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    announce_compiling()
    try:
        _start_ros()
        node = make_node()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        # A full collection of the libraries' lasting objects would hold up a frame for 100 ms.
        gc.freeze()
        release_freed_memory()
        while not (node.finished or signals or is_orphan()):
            executor.spin_once(_SIGNAL_POLL_S)
            if node.worker:
                node.worker.check()
        if is_orphan():
            mute()
        node.close()
        node.destroy_node()
    except InputError as error:
        print(f"vtrack: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
    return 0
