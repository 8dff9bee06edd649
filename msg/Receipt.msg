# The nodes are done with one frame of each of these cameras, so the player may send another.

uint16 format_version
string[] cameras
