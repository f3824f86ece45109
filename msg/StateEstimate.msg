# An estimate of the plant's state.

# The stamp is when the plant was in this state. Zero means now.
std_msgs/Header header

# In the order of the scenario's states.
float64[] state
