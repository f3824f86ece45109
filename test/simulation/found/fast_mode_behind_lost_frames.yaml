# A fast mode dies out while the first frames are lost, so no measurement ever tells of it.
format: 1
sample_time: 1.0
model:
  continuous: true
  vertices:
  - A:
    - [-0.335694, 0.208631, 0.0]
    - [0.0, -0.211762, 0.0784271]
    - [0.0, 0.0, -10.0]
    B:
    - [0.0]
    - [0.0]
    - [1.90393]
  output:
  - [1.0, 0.0, 0.0]
  disturbance: {lower: -0.0, upper: 0.005}
constraints:
  state:
    lower: [-1.0, -1.0, -1.0]
    upper: [1.0, 1.0, 1.0]
  input: {lower: -1.0, upper: 1.0}
  mixed:
    state:
    - [1.0, 0.0, 0.0]
    input:
    - [1.0]
    h:
    - [1.2]
    - [1.2]
    - [1.2]
    - [0.8]
    - [0.8]
    - [0.8]
    - [0.8]
    - [1.2]
  input_rate: {lower: -0.5, upper: 0.5}
sensors:
  noise: 0.0001
  matrix:
  - [1.0, 0.0, 0.0]
  - [0.0, 0.0, 1.0]
  delay: 0.6
  jitter: 0.01
  lost: {at_most: 2, in: 12}
  late: {at_most: 2, in: 10, by: 0.3}
controller: {horizon: 4, period: 8, feedback: linear}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [0.5]
  - [-0.5]
  - [-0.5]
  - [-0.5]
  - [-0.5]
  - [0.5]
  - [0.5]
  - [0.5]
simulation: {steps: 160, seed: 1323648504}
