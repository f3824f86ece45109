# Once new bounds have begun, the only orbit lies right on them, and no solver finds it.
format: 1
sample_time: 900.0
model:
  continuous: true
  vertices:
  - A:
    - [-0.0, 0.000457389]
    - [0.0, -0.000920987]
    B:
    - [0.0]
    - [0.000271612]
  output:
  - [1.0, 0.0]
  known_inputs:
    matrix:
    - [2.47505e-05]
    - [-1.00213e-05]
    forecast: [-1.0, -1.0, -1.0, 1.0, 1.0, 1.0]
    error: 0
constraints:
  state:
    lower: [-1.0, -1.0]
    upper:
    - [0.7, 0.7]
    - [0.7, 0.7]
    - [1.0, 1.0]
    - [1.0, 1.0]
    - [1.0, 1.0]
    - [0.7, 0.7]
  input: {lower: -1.0, upper: 1.0}
sensors: {noise: 0.0, delay: 1170.0}
controller: {horizon: 4, period: 6, feedback: vertex}
template: {tries: 1}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [5.0]
  - [5.0]
  - [5.0]
  - [-5.0]
  - [-5.0]
  - [-5.0]
simulation: {steps: 160, seed: 330489251}
