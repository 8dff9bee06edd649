# How far the recorder has come. The player sends only a few frames beyond that.

uint16 format_version
string[] cameras
float64[] times_s  # of each camera's latest frame, in survey seconds
int64 highest_vehicle_id  # in the results
