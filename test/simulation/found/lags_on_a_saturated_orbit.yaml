# Inputs that can only fall cannot bring three lags to another rest within six ticks.
format: 1
sample_time: 0.1
model:
  vertices:
  - A:
    - [0.767745, 0.108804, 0.00759003]
    - [0.0, 0.818323, 0.112979]
    - [0.0, 0.0, 0.818731]
    B:
    - [0.000126268, 0.000218508, 0]
    - [0.00285213, 0.00493565, 0]
    - [0.0427582, 0.0739938, 0]
  output:
  - [1.0, 0.0, 0.0]
constraints:
  state:
    lower: [-1.0, -1.0, -1.0]
    upper:
    - [0.7, 0.7, 0.7]
    - [0.7, 0.7, 0.7]
    - [0.7, 0.7, 0.7]
    - [1.0, 1.0, 1.0]
    - [1.0, 1.0, 1.0]
    - [1.0, 1.0, 1.0]
  input:
    lower:
    - [-2.0, -2.0, -1.6]
    upper:
    - [2.0, 2.0, 1.2]
    - [2.0, 2.0, 1.2]
    - [0.6, 0.6, 1.2]
    - [0.6, 0.6, 1.2]
    - [0.6, 0.6, 1.2]
    - [2.0, 2.0, 1.2]
  mixed:
    state:
    - [1.0, 0.0, 0.0]
    input:
    - [1.0, 1.0, 0]
    h: [1.0]
  equal:
    input: [1.0, 1.0, -1.0]
    h: 0.05
sensors:
  noise: 0.0001
  matrix:
  - [1.0, 0.0, 0.0]
  - [0.0, 0.0, 1.0]
  delay: 0.1
  one_lost_in: 3
controller: {horizon: 6, period: 6, feedback: linear}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [5.0]
  - [-5.0]
  - [-5.0]
  - [-5.0]
  - [5.0]
  - [5.0]
simulation: {steps: 160, seed: 249847227}
