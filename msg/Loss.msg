# A stretch of a recording that could not be read.

string text
float64 first_s  # survey seconds
float64 last_s
