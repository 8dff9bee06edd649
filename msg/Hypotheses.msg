# The forward filter's belief about one vehicle: a Gaussian for each likely shape, best first.

int64 vehicle_id
bool confirmed
int32[] shapes  # indices into the list of shapes in the classes file
float64[] probabilities

# Per shape: x, y, heading, speed, curvature, bend, length, width, height, in metres, radians and seconds.
float64[] states
float64[] covariances  # per shape, a square matrix by rows
float32[] particles  # rows of 4: x, y, heading and weight of the leading sampled poses

# One entry for each of FusedStep.blobs.
float64[] camera_weights  # the visible-area ratio
float64[] camera_likelihoods  # how well the silhouette fits, 0 to 1

float64 support  # the share of its outline that lies on a boundary, added up over cameras
