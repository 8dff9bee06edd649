"""3D trajectory, class and dimensions of every vehicle, from fixed, calibrated cameras."""

from pkgutil import extend_path

__version__ = "0.1.0"

# The generated vtrack.msg lies in the colcon install space, apart from a source checkout.
__path__ = extend_path(__path__, __name__)
