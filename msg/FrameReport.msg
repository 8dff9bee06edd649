# One analysed frame.

string camera
float64 time_s  # survey seconds
string warning  # why the scene is beyond the method just now, or empty
string pause_reason  # as in Blobs
