# Every parameter at its default. Copy this file, keep the lines that you change, and pass it
# with --parameters. Generated from vtrack.core.parameters by `python -m vtrack.cli.reference`.

# The tracker; by default hybrid, or onboard-mcmc on a vehicle. (hybrid, hybrid-paper, boxes-
# smoother, viterbi, centroid, slice, viewpoint-ekf, onboard-mcmc name)
method: ""

# Give hybrid-paper, boxes-smoother and viterbi their blobs from the default tracker instead of the
# 2D one. Naming a detector does so too.
assisted: false

# File from 'vtrack train' to use instead of the method's built-in one. (path)
model: ""

# The model of the empty road; by default adaptive, or codebook for slice. (adaptive, codebook name)
background: ""

# Seed of all random choices. (0 to 2147483647)
seed: 0

# File of vehicle classes to use instead of the built-in one. (path)
classes: ""

# The neural detector: auto for the best installed model, none, an ONNX file, an installed model's
# name, or a Hugging Face name. (path)
detector: "auto"

# At most one frame per camera is analysed in this time. 0 gives 0.16 for hybrid, and 0.1 for the
# other methods. (0 to 0.25 s)
step_s: 0.0

# How much of a recording is previewed to find the empty road; 0 for none. (0 to 3600 s)
look_ahead_s: 90.0

# How long a vehicle may stand before it becomes part of the background. (1 to 86400 s)
max_wait_s: 600.0

# Poses sampled for a vehicle in a step, unless it is certain. (8 to 10000)
particles: 96

# Correct the frames of a camera that sways or has moved.
stabilise: true

# Learn which pixels show poles and signs before the road.
learn_occluders: true

# Measure speed and heading from the motion of points on a vehicle.
use_flow: true

# Predict each vehicle's shadow, from the sun or from the traffic.
cast_shadows: true

# Weight each camera by the share of a vehicle that it sees.
weigh_cameras: true

# Fit each finished transit to all its silhouettes at once.
refine: true

# Follow a finished vehicle back to before it was first found.
retrace: true
