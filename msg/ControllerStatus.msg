# One tick of the controller.

# The stamp is that of the command.
std_msgs/Header header

int64 tick
# The tick within the period, and the period of the plan in use, in ticks.
uint32 phase
uint32 period

# optimal, following, fallback, outside_tube, recovery, predicted, stopping or stopped.
string status
# Whether no constraint can break from here on while the plant stays within its model.
bool guaranteed
# Whether the command was out within one tick of its stamp.
bool on_time
# The optimal value of the plan in use; infinite if there is none.
float64 cost
# The distance from the state to the nearest state constraint; negative outside.
float64 constraint_margin
# Seconds from the state's arrival to the command.
float64 latency

# How the solve that ended at this tick went, and its seconds; empty and NaN if none did.
string solve_outcome
float64 solve_time
# Whether a plan was due at this tick and had not come.
bool plan_late
# Ticks since the plan in use started; -1 if there is none.
int64 plan_age
uint32 lookahead

uint64 dropped_states
uint64 dropped_references
# Why the last reference was rejected; empty if it was accepted.
string reference_error

# The state that was used, whether it was measured or predicted, the command, and the reference.
float64[] state
bool measured
float64[] input
float64[] reference
# The offsets y of the polytopes F x <= y of tube and orbit; empty if there is no plan.
float64[] tube
float64[] orbit

# The rest lets a replay repeat the run exactly.
# Counts the status messages, from 0.
uint64 sequence
# Whether the controller forgot its plan before this tick.
bool restarted
# Counts the changes of reference, prices or weights; and the one that the plan was made for.
int64 revision
int64 plan_revision
# Set only at the first tick of a revision: one row a tick, where row 0 is at phase 0.
float64[] new_reference
float64[] new_prices
float64[] new_weights
