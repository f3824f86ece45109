# The middle of the tube is no rest point, and no plan exists from the deepest one.
format: 1
sample_time: 900.0
model:
  continuous: true
  vertices:
  - A:
    - [-0.0001506]
    B:
    - [0.00048675, 0.00026858]
  output:
  - [1.0]
  disturbance: {lower: -0.0, upper: 1.11111e-06}
  known_inputs:
    matrix:
    - [4.36751e-05]
    forecast: [1.0, 1.0, 1.0, -1.0, -1.0, -1.0]
    error: 0.2
constraints:
  state:
    lower: [-1.0]
    upper: [1.0]
  input: {lower: -5.0, upper: 5.0}
  output: {lower: -0.9, upper: 0.9}
sensors: {noise: 0.0001, delay: 900.0, jitter: 9.0, frame_rate: 0.00107778, stamp_error: 1.8}
controller: {horizon: 4, period: 6, feedback: vertex}
template: {tries: 1}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [-0.5]
  - [0.5]
  - [0.5]
  - [0.5]
  - [-0.5]
  - [-0.5]
simulation: {steps: 160, seed: 1697086244}
