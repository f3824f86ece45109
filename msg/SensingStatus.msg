# What the controller measured and concluded at one tick. It goes with a ControllerStatus.

# The stamp and the sequence are those of that ControllerStatus.
std_msgs/Header header
uint64 sequence

# In the order of the scenario's sensors, or of its states; empty if it was lost.
float64[] measurement

# Whether the plant got here by a step that its model forbids.
bool unexplained
# Which assumption does not hold, or is not yet known to hold again; empty if all do.
string doubt

# How far each true state may be from the tube.
float64[] margin

# The largest correction that learning now makes to each output's reference.
float64[] correction

# Seconds after its time at which the command left.
float64 lateness
# How many later ticks had run by then. An exact replay needs it.
uint32 ticks_held

# The iterations of the solve that ended at this tick; 0 if none did, or none was needed.
uint32 iterations
