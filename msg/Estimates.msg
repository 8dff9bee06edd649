# What the estimator node knows after one step.

std_msgs/Header header
uint16 format_version
bool end_of_stream  # the last message: no vehicles, and the transits of those that were still in view
bool interrupted  # the stream ends because the node was told to stop, not because the cameras have ended

float64 time_s  # survey seconds
Vehicle[] vehicles
Transit[] transits  # those finished in this step
FrameReport[] frames  # those that went into this step
