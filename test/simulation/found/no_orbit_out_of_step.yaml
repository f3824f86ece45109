# The cheapest fixed margins leave this rate limit no orbit once a tick lies across two rows.
format: 1
sample_time: 900.0
model:
  continuous: true
  vertices:
  - A:
    - [-0.000801677, 0.000522993, 0.0, 0.0]
    - [0.0, -0.00128129, 0.000787042, 0.0]
    - [0.0, 0.0, -0.000932588, 0.000438973]
    - [0.0, 0.0, 0.0, -0.000222222]
    B:
    - [0.0]
    - [0.0]
    - [0.0]
    - [4.89326e-05]
  output:
  - [1.0, 0.0, 0.0, 0.0]
  periodic_offset:
  - [-4.44444e-05, -4.44444e-05, -4.44444e-05, -4.44444e-05]
  - [4.44444e-05, 4.44444e-05, 4.44444e-05, 4.44444e-05]
  - [4.44444e-05, 4.44444e-05, 4.44444e-05, 4.44444e-05]
  - [4.44444e-05, 4.44444e-05, 4.44444e-05, 4.44444e-05]
  - [-4.44444e-05, -4.44444e-05, -4.44444e-05, -4.44444e-05]
  - [-4.44444e-05, -4.44444e-05, -4.44444e-05, -4.44444e-05]
  steady_disturbance:
    matrix:
    - [0.0]
    - [0.0]
    - [0.0]
    - [4.89326e-05]
    lower: -0.0
    upper: 0.02
    drift: 0.0
constraints:
  state:
    lower: [-1.0, -1.0, -1.0, -1.0]
    upper: [1.0, 1.0, 1.0, 1.0]
  input: {lower: -5.0, upper: 5.0}
  input_rate:
    lower: -2.5
    upper:
    - [1.25]
    - [2.75]
    - [2.75]
    - [2.75]
    - [1.25]
    - [1.25]
  output: {lower: -0.9, upper: 0.9}
sensors:
  noise: 0.0001
  delay: 1773.0
  late: {at_most: 1, in: 40, by: 27.0}
controller: {horizon: 6, period: 6, feedback: linear}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [-5.0]
  - [5.0]
  - [5.0]
  - [5.0]
  - [-5.0]
  - [-5.0]
simulation: {steps: 160, seed: 1101483829}
