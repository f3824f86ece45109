# The first example of Badalamenti et al., "Configuration-Constrained Tube MPC for Periodic
# Operation", with the corrected terminal condition.
format: 1
sample_time: 1.0
model:
  states: [position, velocity]
  inputs: [force]
  vertices:
    - {A: [[0.95, 0.95], [0, 0.95]], B: [[0], [0.95]]}
    - {A: [[1.05, 1.05], [0, 1.05]], B: [[0], [1.05]]}
  disturbance: {matrix: [[0], [1]], lower: [-0.1], upper: [0.1]}
constraints:
  state: {lower: [-8, -1.5], upper: [3, 4]}
  input: {lower: [-1], upper: [1]}
template: {file: double_integrator}  # cctmpc design double_integrator --shape polygon8
controller:
  horizon: 2
  period: 6
  gamma: 0.95
  terminal: invariant
  tube_weight: {offsets: 0.01, inputs: 0.01, state_spread: 10, input_spread: 1}
cost:
  set_tracking: 100
  input_quadratic: 0.01
reference:
  {shape: ellipse, center: [1.5, 0], radii: [3, 0.5], phase: -1.5707963267948966, clockwise: true}
simulation:
  initial_state: [-6, 2]
  steps: 26
  change:
    reference: {shape: point, center: [-10, 0]}
