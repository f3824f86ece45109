# Bounds that begin later leave an escape room in their first window, but not for good.
format: 1
sample_time: 900.0
model:
  continuous: true
  vertices:
  - A:
    - [-0.0, 0.00048798]
    - [0.0, -0.000370178]
    B:
    - [0.000100114]
    - [0.000519321]
  - A:
    - [-0.0, 0.000500696]
    - [0.0, -0.00037642]
    B:
    - [9.94879e-05]
    - [0.000516073]
  - A:
    - [-0.0, 0.00049795]
    - [0.0, -0.000371863]
    B:
    - [0.000100327]
    - [0.000520426]
  output:
  - [1.0, 0.0]
  disturbance: {lower: -2.22222e-05, upper: 2.22222e-05}
constraints:
  state:
    lower: [-1.0, -1.0]
    upper: [1.0, 1.0]
  input: {lower: -2.0, upper: 2.0}
sensors:
  noise: 0.003
  matrix:
  - [1.0, 0.0]
  delay: 2070.0
  jitter: 9.0
  one_lost_in: 30
controller: {horizon: 4, period: 4, feedback: linear}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [-5.0]
  - [-5.0]
  - [5.0]
  - [5.0]
simulation: {steps: 160, seed: 1680997362}
