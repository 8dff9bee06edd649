# The player has sent a camera's last frame. This may overtake the frames, hence the count.

uint16 format_version
string camera
uint64 frames_sent
uint64 frames_read  # including those that are not analysed, and so were not sent
uint64 damaged_packets
