# Nothing pushes an integrator that is seen through much noise, so its observer need hardly listen.
format: 1
sample_time: 900.0
model:
  continuous: true
  vertices:
  - A:
    - [-0.0, 0.000541081]
    - [0.0, -0.333333]
    B:
    - [0.0, 0.0]
    - [0.136861, 0.136427]
  output:
  - [1.0, 0.0]
  periodic_offset:
  - [4.44444e-05, 4.44444e-05]
  - [4.44444e-05, 4.44444e-05]
  - [-4.44444e-05, -4.44444e-05]
  - [-4.44444e-05, -4.44444e-05]
  - [-4.44444e-05, -4.44444e-05]
  - [4.44444e-05, 4.44444e-05]
  feedthrough:
  - [0.318264, 0.172716]
constraints:
  state:
    lower: [-1.0, -1.0]
    upper: [1.0, 1.0]
  input:
    lower: -1.0
    upper:
    - [0.3, 0.3]
    - [0.3, 0.3]
    - [0.3, 0.3]
    - [1.0, 1.0]
    - [1.0, 1.0]
    - [1.0, 1.0]
sensors:
  noise: 0.0
  matrix:
  - [1.0, 0.0]
  delay: 540.0
  one_lost_in: 30
  frame_rate: 0.00133333
  stamp_error: 1.8
controller: {horizon: 4, period: 6, feedback: linear}
cost:
  input_price:
  - [0.5, 0.5]
  - [0.5, 0.5]
  - [-0.5, -0.5]
  - [-0.5, -0.5]
  - [-0.5, -0.5]
  - [0.5, 0.5]
simulation: {steps: 160, seed: 2016694974}
