# The controller's answer to the last reference.

# The frame_id is that of the reference.
std_msgs/Header header

bool accepted

# Why it was rejected.
string reason

# The period that is now wanted, in seconds.
float64 period
