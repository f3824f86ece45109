# The cross-sections of the plan in use, for drawing. Each is the offsets y of F x <= y.

# The stamp is that of the tick's ControllerStatus.
std_msgs/Header header

# From this tick on: the tube's cross-sections, one a tick, and some of the orbit's, evenly spaced
# over one lap. Both are empty while there is no plan.
float64[] tube
float64[] orbit

# Some samples of the reference, evenly spaced over one lap from this tick on.
float64[] reference
