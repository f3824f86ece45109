# A new forecast of the known inputs, new bounds, or both. An empty list stays as it is.
# Each list has one row after another. A single row holds from now on, unless step is given.

# The stamp is the time at which row 0 begins; zero means the next tick.
# The frame_id comes back in the ReferenceResult on ~/forecast_result.
std_msgs/Header header

# The seconds that each row lasts. Zero means a tick.
float64 step

# A row has a value for each of model.known_inputs.names.
float64[] forecast

# A row has a value for each state, input or output. An infinite one is the scenario's own bound.
float64[] state_lower
float64[] state_upper
float64[] input_lower
float64[] input_upper
float64[] output_lower
float64[] output_upper
