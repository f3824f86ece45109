# The cross-sections of the plan in use, for drawing. Each is the offsets y of F x <= y.

# The stamp is that of the tick's ControllerStatus.
std_msgs/Header header

# The tube from this tick on, and one lap of the orbit: some of their cross-sections, one after
# another. Both are empty while there is no plan.
float64[] tube
float64[] orbit

# One lap of the reference: some of its samples, one after another.
float64[] reference
