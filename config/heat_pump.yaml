# A room heated by a heat pump, an hour a tick, paying a price that repeats daily.
# The model and the comfort weight are those of the linear-cost example of LinearMPC.jl
# (github.com/darnstrom/LinearMPC.jl, docs/src/manual/linear_cost.md). The comfort band, the
# disturbance and the pairing with these hourly prices are ours.
format: 1
sample_time: 3600
model:
  states: [temperature]
  state_units: [°C]
  inputs: [power]
  input_units: [of full]
  vertices:
    - {A: [[0.95]], B: [[4]]}
  disturbance: {lower: [-0.2], upper: [0.2]}
constraints:
  state: {lower: [17], upper: [24]}
  input: {lower: [0], upper: [1]}
template: auto
controller:
  horizon: 4
  period: 24
cost:
  output_tracking: 0.025  # on each of the tube's two ends, so 0.05 in all
  input_price:            # SEK for an hour at full power, from midnight
    [0.6631, 0.5318, 0.4977, 0.4975, 0.5527, 0.6303, 0.9582, 1.1166, 1.1393, 1.1102, 1.0919, 1.0738,
     1.0605, 1.0212, 1.0126, 1.0094, 1.0601, 1.0778, 1.0679, 0.9846, 0.5821, 0.3747, 0.3267, 0.3094]
reference: {samples: [21]}
simulation:
  initial_state: [18]
  steps: 144
  change:  # a sunny day, when noon is cheap
    input_price:
      [1.0, 1.0, 1.0, 1.0, 1.0, 1.05, 1.1, 1.1, 0.9, 0.6, 0.4, 0.3,
       0.3, 0.3, 0.4, 0.6, 0.9, 1.1, 1.2, 1.2, 1.1, 1.05, 1.0, 1.0]
