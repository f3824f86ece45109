# New bounds wait, and their home swings. The guarantee must begin at the home of the old ones.
format: 1
sample_time: 900.0
model:
  continuous: true
  vertices:
  - A:
    - [-0.0, 0.000335767]
    - [0.0, -0.0555556]
    B:
    - [0.0, 0.0]
    - [0.0339514, 0.014426]
  output:
  - [1.0, 0.0]
  disturbance: {lower: -0.0, upper: 5.55556e-06}
constraints:
  state:
    lower: [-1.0, -1.0]
    upper: [1.0, 1.0]
  input: {lower: -5.0, upper: 5.0}
  input_rate: {lower: -2.5, upper: 2.5}
sensors:
  noise: 0.0
  matrix:
  - [1.0, 0.0]
  delay: 2970.0
  lost: {at_most: 3, in: 40}
  frame_rate: 0.00133333
  stamp_error: 1.8
  late: {at_most: 2, in: 40, by: 270.0}
controller: {horizon: 8, period: 12, feedback: linear}
cost:
  input_price:
  - [-0.5, -0.5]
  - [-0.5, -0.5]
  - [-0.5, -0.5]
  - [-0.5, -0.5]
  - [-0.5, -0.5]
  - [-0.5, -0.5]
  - [0.5, 0.5]
  - [0.5, 0.5]
  - [0.5, 0.5]
  - [0.5, 0.5]
  - [0.5, 0.5]
  - [0.5, 0.5]
simulation: {steps: 160, seed: 1809045922}
