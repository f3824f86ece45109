# After a step of the clock, each tick keeps two rows of the bounds, and no orbit is left.
format: 1
sample_time: 900.0
model:
  vertices:
  - A:
    - [1.0, 0.189639]
    - [0.0, 0.308886]
    B:
    - [0.154858]
    - [0.194088]
  output:
  - [1.0, 0.0]
  disturbance: {lower: 0.0, upper: 0.001}
constraints:
  state:
    lower: [-1.0, -1.0]
    upper: [1.0, 1.0]
  input: {lower: -2.0, upper: 2.0}
  mixed:
    state:
    - [1.0, 0.0]
    input:
    - [1.0]
    h:
    - [0.8]
    - [0.8]
    - [0.8]
    - [0.8]
    - [0.8]
    - [1.2]
    - [1.2]
    - [1.2]
    - [1.2]
    - [1.2]
    - [1.2]
    - [0.8]
  input_rate: {lower: -1.0, upper: 1.0}
sensors: {noise: 0.0001}
controller: {horizon: 8, period: 12, feedback: vertex}
template: {tries: 1}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [-0.5]
  - [0.5]
  - [0.5]
  - [0.5]
  - [0.5]
  - [0.5]
  - [0.5]
  - [-0.5]
  - [-0.5]
  - [-0.5]
  - [-0.5]
  - [-0.5]
simulation: {steps: 160, seed: 1658379689}
