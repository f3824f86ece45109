# Who drove at one tick, and whether the guard acted. It goes with each ControllerStatus.

# The stamp and the sequence are those of that ControllerStatus.
std_msgs/Header header
uint64 sequence

# planner, or the topic whose command was heeded: joy, wanted_array or wanted_command.
string driver

# The command that was fresh at this tick, heeded or not; empty if none was. An exact replay needs it.
float64[] wanted

# Whether the command that was sent is not that one; or, with none, not the planner's.
bool overridden

# How many wanted commands have been read and could not be used.
uint64 dropped
