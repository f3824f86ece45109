# The frame behind one tick's measurement. With sensors, it goes with each ControllerStatus.

# The stamp and the sequence are those of that ControllerStatus.
std_msgs/Header header
uint64 sequence

# The newest frame that the measurement is made from; empty if the tick had none.
float64[] frame
# Seconds by which that frame's stamp is after the tick's. It is negative for a frame that was late.
float64 offset
# Seconds from that stamp until the frame came.
float64 latency

# Why the proof does not cover the measurement; empty if it does. An exact replay needs it.
string fault
