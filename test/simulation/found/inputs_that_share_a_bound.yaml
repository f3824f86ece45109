# Two inputs of unequal strength share a bound. Equal cuts of both leave the plant behind.
format: 1
sample_time: 900.0
model:
  continuous: true
  vertices:
  - A:
    - [-0.000982448, 0.000621404, 0.0]
    - [0.0, -0.00103499, 0.000584408]
    - [0.0, 0.0, -0.000604687]
    B:
    - [0.0, 0.0, 0]
    - [0.0, 0.0, 0]
    - [0.000261317, 0.000118495, 0]
  output:
  - [1.0, 0.0, 0.0]
  known_inputs:
    matrix:
    - [-3.27585e-05]
    - [-5.09731e-05]
    - [-4.31614e-05]
    forecast: [-1.0, -1.0, -1.0, -1.0, -1.0, -1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0]
    error: 0
constraints:
  state:
    lower: [-1.0, -1.0, -1.0]
    upper: [1.0, 1.0, 1.0]
  input:
    lower:
    - [-1.0, -1.0, -0.8]
    upper:
    - [1.0, 1.0, 0.6]
  equal:
    input: [1.0, 1.0, -1.0]
    h: 0.05
    known: [0.1]
    state: [0.2, 0.0, 0.0]
sensors: {noise: 0.0001, delay: 873.0, jitter: 9.0, one_lost_in: 30, frame_rate: 0.00107778}
controller: {horizon: 8, period: 12, feedback: linear, margins: planned}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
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
  - [-5.0]
  - [-5.0]
simulation: {steps: 160, seed: 425587915}
