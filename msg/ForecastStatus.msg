# Published at each tick, from the first whose forecast or bounds are not the scenario's rows on.

# The stamp and the sequence are those of the tick's ControllerStatus.
std_msgs/Header header
uint64 sequence

# Counts these messages, from 0.
uint64 count

# The forecast of each known input at this tick.
float64[] known_inputs

# Why the newest bounds do not hold yet, or empty if they do.
string pending_bounds

# Whether the two fields below are filled. They are when they change, and then once in a while.
bool whole

# What was in force when the tick began, and what was asked for last.
# Row k is for each tick whose number is k modulo the number of rows.
# The frame_id is empty, or JSON for a replay: the "shift" of the scenario's own rows in ticks, any
# "misfit" that keeps them from being laid out, and the "last_lap" of bounds that have not begun.
Forecast in_force
Forecast wanted
