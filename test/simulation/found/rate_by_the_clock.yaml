# Feedback that takes its share of the loosest rate would leave the plant a crawl.
format: 1
sample_time: 0.5
model:
  vertices:
  - A:
    - [1.0, 0.169526]
    - [0.0, 0.586575]
    B:
    - [0.0313271]
    - [0.26314]
  - A:
    - [1.0, 0.168692]
    - [0.0, 0.58035]
    B:
    - [0.0313164]
    - [0.262648]
  - A:
    - [1.0, 0.164766]
    - [0.0, 0.589504]
    B:
    - [0.030347]
    - [0.263068]
  output:
  - [1.0, 0.0]
  steady_disturbance:
    matrix:
    - [0.0313271]
    - [0.26314]
    lower: -0.02
    upper: 0.02
    drift: 8.0e-05
constraints:
  state:
    lower: [-1.0, -1.0]
    upper: [1.0, 1.0]
  input:
    lower: -1.0
    upper:
    - [0.3]
    - [0.3]
    - [1.0]
    - [1.0]
  mixed:
    state:
    - [1.0, 0.0]
    input:
    - [1.0]
    h: [1.0]
  input_rate:
    lower: -0.5
    upper:
    - [0.55]
    - [0.25]
    - [0.25]
    - [0.55]
controller: {horizon: 6, period: 4, feedback: linear}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [5.0]
  - [-5.0]
  - [-5.0]
  - [5.0]
simulation: {steps: 160, seed: 421905153}
