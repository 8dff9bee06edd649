# One step of the fusion node. A vehicle that is missing from a step has ended.

std_msgs/Header header
uint16 format_version
bool end_of_stream  # all cameras have ended, and this is no step
bool end_of_tracks  # time has jumped or the cameras have paused, and this is no step
int64 era  # rises each time that the node starts
uint64 sequence  # counts from 1 in each era

float64 time_s  # survey seconds
Blobs[] blobs  # the silhouettes used, at most one per camera
Hypotheses[] vehicles
float64[2] shadow  # where the shadow of a point 1 m up falls; zeros without sun
bool exact_shadow  # the shadow is from the almanac, not learned from the traffic
