# Its steady push drifts, so the home for new bounds must hold wherever that may be.
format: 1
sample_time: 1.0
model:
  continuous: true
  vertices:
  - A:
    - [-1.02287, 0.278262]
    - [0.0, -0.0988207]
    B:
    - [0.0, 0.0]
    - [0.494329, 0.158227]
  output:
  - [1.0, 0.0]
  disturbance: {lower: -0.0, upper: 0.005}
  known_inputs:
    matrix:
    - [-0.0380425]
    - [0.0289189]
    forecast: [1.0, 1.0, 1.0, -1.0, -1.0, -1.0, -1.0, -1.0, -1.0, 1.0, 1.0, 1.0]
    error: 0.05
  steady_disturbance:
    matrix:
    - [0.0]
    - [0.494329]
    lower: -0.0
    upper: 0.1
    drift: 0.005
constraints:
  state:
    lower: [-1.0, -1.0]
    upper: [1.0, 1.0]
  input: {lower: -2.0, upper: 2.0}
  mixed:
    state:
    - [1.0, 0.0]
    input:
    - [1.0, 1.0]
    h: [1.0]
controller: {horizon: 6, period: 12, feedback: linear, margins: planned}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [-0.0]
  - [-0.0]
  - [-0.0]
  - [-0.0]
  - [0.0]
  - [0.0]
  - [0.0]
  - [0.0]
  - [0.0]
  - [0.0]
  - [-0.0]
  - [-0.0]
simulation: {steps: 160, seed: 1045033758}
