# What the estimator node knows after one step. On `vehicles` it goes out at once, with only the vehicles.
# On `results` it has the rest, once the step's transits are fitted.

std_msgs/Header header
uint16 format_version
bool end_of_stream  # the last message, with the transits of the vehicles that were still in view
bool interrupted  # the stream ends because the node was told to stop, not because the cameras have ended
int64 era  # with `sequence`, as in the FusedStep
uint64 sequence

float64 time_s  # survey seconds
Vehicle[] vehicles
Transit[] transits  # those finished in this step
FrameReport[] frames  # those that went into this step
