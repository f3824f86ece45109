# What the simulated plant really did over one tick.

# The stamp is the start of the tick.
std_msgs/Header header

int64 tick

# The true state at the start, and the input that was applied.
float64[] state
float64[] input

# Whether a new command came during the tick.
bool on_time
