"""Vehicles as RViz markers."""

from collections.abc import Iterable

from geometry_msgs.msg import Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from vtrack.exchange import Vehicle
from vtrack.ros.messages import pose
from vtrack.view.palette import class_rgb

_OPACITY = 0.85
_LETTER_HEIGHT_M = 0.9
_KMH_PER_MPS = 3.6


def vehicle_markers(vehicles: Iterable[Vehicle], header: Header) -> MarkerArray:
    """A box and a label for each vehicle. They replace all earlier markers, so those that left vanish."""
    markers = [Marker(header=header, action=Marker.DELETEALL)]
    for vehicle in vehicles:
        length_m, width_m, height_m = map(float, vehicle.body.size_m)
        red, green, blue = (level / 255 for level in class_rgb(vehicle.body.vehicle_class))
        box = Marker(header=header, ns="boxes", id=int(vehicle.vehicle_id), type=Marker.CUBE)
        box.pose = pose(vehicle, height_m / 2)
        box.scale = Vector3(x=length_m, y=width_m, z=height_m)
        box.color = ColorRGBA(r=red, g=green, b=blue, a=_OPACITY)
        label = Marker(header=header, ns="labels", id=box.id, type=Marker.TEXT_VIEW_FACING)
        label.pose = pose(vehicle, height_m + 2 * _LETTER_HEIGHT_M)
        label.scale = Vector3(z=_LETTER_HEIGHT_M)
        label.color = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
        # Lines, not spaces: RViz draws a space very wide.
        label.text = f"{box.id}\n{vehicle.body.vehicle_class}\n{vehicle.speed_mps * _KMH_PER_MPS:.0f}km/h"
        markers += [box, label]
    return MarkerArray(markers=markers)
