# The input to hold until the next command.

# The stamp is that of the state that this command answers.
std_msgs/Header header

# In the order of the scenario's inputs.
float64[] input
