# The player has sent a camera's last frame. This may overtake the frames, hence that frame's time.

uint16 format_version
string camera
float64 last_sent_s  # survey seconds
uint64 frames_read  # including those that are not analysed, and so were not sent
Loss[] losses
