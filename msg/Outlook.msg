# What the plan in use expects of the coming ticks, for drawing.

# The stamp is that of the tick's ControllerStatus.
std_msgs/Header header

# The period of the reference and the prices that were set last, in ticks.
uint32 period

# From this tick on, evenly spaced over one period, or over 24 ticks if that is longer.
int64[] ticks

# A row for each of those. The states and the inputs are the middle of the tube, or empty while
# there is no plan.
float64[] states
float64[] inputs
float64[] prices
float64[] reference
