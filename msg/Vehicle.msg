# The current estimate of a vehicle in view.

int64 vehicle_id
float64 time_s  # survey seconds
Body body

geometry_msgs/Pose pose  # the centre of the footprint, x forward; the same as the next three fields
float64 x_m
float64 y_m
float64 heading_rad  # counter-clockwise from +x
float64 speed_mps
float64 bend_rad  # of a tractor to its trailer
float64[2] position_sd_m  # standard deviations of x and y
