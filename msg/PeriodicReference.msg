# One period of new signals. Each is resampled to the ticks, and an empty one stays as it is.

# The stamp is the time of sample 0; zero means the next tick.
# The frame_id comes back in the ReferenceResult.
std_msgs/Header header

# In seconds, rounded to whole ticks. Zero keeps the current period.
float64 period

# The wanted outputs, one sample after another.
float64[] samples

# The price of each input, one sample after another.
float64[] prices

# A factor on the tracking cost, one for each sample.
float64[] weights
