# A vehicle's whole passage, smoothed.

std_msgs/Header header  # the last of times_s
uint16 format_version

int64 vehicle_id
Body body

# One row for each time.
float64[] times_s  # survey seconds
float64[] positions_m  # rows of 2: x, y
float64[] positions_sd_m  # rows of 2: their standard deviations
float64[] headings_rad
float64[] speeds_mps
float64[] bends_rad

string entry_gate  # both gates are empty unless it made two crossings
string exit_gate
string[] doubts  # reasons to check this transit by eye
