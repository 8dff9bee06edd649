# What a vehicle is.

string vehicle_class
string shape  # a name in the classes file
ClassProbability[] class_probabilities
float64[3] size_m  # length, width, height
float64[3] size_sd_m  # standard deviations
