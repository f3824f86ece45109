# The margins take nearly all the room, so a home has none to spare for the end of an escape.
format: 1
sample_time: 1.0
model:
  continuous: true
  vertices:
  - A:
    - [-0.0452993]
    B:
    - [0.33599]
  - A:
    - [-3.28727]
    B:
    - [0.972758]
  output:
  - [1.0]
  known_inputs:
    matrix:
    - [-0.0247513]
    forecast: [1.0, 1.0, 1.0, 1.0, -1.0, -1.0, -1.0, -1.0, -1.0, -1.0, 1.0, 1.0, -1.0, -1.0, -1.0, -1.0, -1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, -1.0]
    error: 0.2
  steady_disturbance:
    matrix:
    - [0.33599]
    lower: -0.0
    upper: 0.02
    drift: 0.0
constraints:
  state:
    lower: [-1.0]
    upper: [1.0]
  input:
    lower: -1.0
    upper:
    - [0.3]
    - [0.3]
    - [0.3]
    - [1.0]
    - [1.0]
    - [1.0]
    - [1.0]
    - [1.0]
    - [1.0]
    - [0.3]
    - [0.3]
    - [0.3]
  mixed:
    state:
    - [1.0]
    input:
    - [1.0]
    h: [1.0]
sensors: {noise: 0.003}
controller: {horizon: 8, period: 12, feedback: linear, margins: planned}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [0.0]
  - [0.0]
  - [-0.0]
  - [-0.0]
  - [-0.0]
  - [-0.0]
  - [-0.0]
  - [-0.0]
  - [0.0]
  - [0.0]
  - [0.0]
  - [0.0]
simulation: {steps: 160, seed: 1581920358}
