# Feedback that is tuned for the mean of a rate limit would take more than all of its tightest.
format: 1
sample_time: 1.0
model:
  continuous: true
  vertices:
  - A:
    - [-0.930291, 0.341802, 0.0]
    - [0.0, -0.350353, 0.162163]
    - [0.0, 0.0, -300.0]
    B:
    - [0.0]
    - [0.0]
    - [102.102]
  output:
  - [1.0, 0.0, 0.0]
  known_inputs:
    matrix:
    - [0.0135511]
    - [-0.0403792]
    - [-0.0384711]
    forecast: [-1.0, -1.0, 1.0, 1.0, 1.0, -1.0]
    error: 0
  steady_disturbance:
    matrix:
    - [0.0]
    - [0.0]
    - [102.102]
    lower: -0.0
    upper: 0.1
    drift: 0.0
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
    - [0.8]
    - [1.2]
    - [1.2]
    - [1.2]
    - [0.8]
    - [0.8]
  input_rate:
    lower: -0.5
    upper:
    - [0.55]
    - [0.55]
    - [0.25]
    - [0.25]
    - [0.25]
    - [0.55]
sensors:
  noise: 0.0001
  delay: 0.02
  lost: {at_most: 2, in: 12}
controller: {horizon: 6, period: 6, feedback: linear}
cost:
  output_tracking: 10
  input_quadratic: 0.0001
  tracking_weights: [0.1, 0.1, 0.1, 1.9, 1.9, 1.9]
reference:
  samples:
  - [-5.0]
  - [5.0]
  - [5.0]
  - [5.0]
  - [-5.0]
  - [-5.0]
simulation: {steps: 160, seed: 562631742}
