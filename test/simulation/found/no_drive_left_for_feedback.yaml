# After a step of the clock, bounds leave room only for an escape with no feedback at all.
format: 1
sample_time: 900.0
model:
  continuous: true
  vertices:
  - A:
    - [-3.82639e-05]
    B:
    - [0.000227609]
  - A:
    - [-0.00242283]
    B:
    - [0.000698438]
  output:
  - [1.0]
  disturbance: {lower: -5.55556e-06, upper: 5.55556e-06}
  feedthrough:
  - [0.298086]
  steady_disturbance:
    matrix:
    - [0.000222222]
    lower: -0.02
    upper: 0.02
    drift: 1.11111e-06
constraints:
  state:
    lower: [-1.0]
    upper: [1.0]
  input: {lower: -1.0, upper: 1.0}
controller: {horizon: 6, period: 12, feedback: linear}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [-5.0]
  - [-5.0]
  - [-5.0]
  - [-5.0]
  - [-5.0]
  - [-5.0]
  - [5.0]
  - [5.0]
  - [5.0]
  - [5.0]
  - [5.0]
  - [5.0]
simulation: {steps: 160, seed: 584096168}
