# What the guard did at one tick. With planned margins, it goes with each ControllerStatus.

# The stamp and the sequence are those of that ControllerStatus.
std_msgs/Header header
uint64 sequence

# Whether the guard changed the driver's command.
bool overridden

# The escape, at 13 evenly spaced ticks from this one until a linear law takes it home: the nominal
# states one after the other, and how far each true state may be from them. Both are empty while
# there is no escape.
float64[] states
float64[] margins
