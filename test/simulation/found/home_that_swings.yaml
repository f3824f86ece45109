# Under these bounds a deep home swings so far that its own margins leave it no room.
format: 1
sample_time: 900.0
model:
  vertices:
  - A:
    - [1.0, 0.386192]
    - [0.0, 0.520814]
    B:
    - [0.112533]
    - [0.386365]
  - A:
    - [1.0, 0.376014]
    - [0.0, 0.546508]
    B:
    - [0.113586]
    - [0.412198]
  - A:
    - [1.0, 0.469435]
    - [0.0, 0.630518]
    B:
    - [0.126513]
    - [0.401075]
  output:
  - [1.0, 0.0]
  disturbance: {lower: -0.005, upper: 0.005}
  steady_disturbance:
    matrix:
    - [0.112533]
    - [0.386365]
    lower: -0.1
    upper: 0.1
    drift: 2.22222e-07
constraints:
  state:
    lower: [-1.0, -1.0]
    upper: [1.0, 1.0]
  input:
    lower: -2.0
    upper:
    - [0.6]
    - [0.6]
    - [0.6]
    - [0.6]
    - [2.0]
    - [2.0]
    - [2.0]
    - [2.0]
  input_rate: {lower: -1.0, upper: 1.0}
sensors:
  noise: 0.0001
  matrix:
  - [1.0, 0.0]
  lost: {at_most: 2, in: 12}
controller: {horizon: 4, period: 8, feedback: linear, margins: planned}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [0.5]
  - [-0.5]
  - [-0.5]
  - [-0.5]
  - [-0.5]
  - [0.5]
  - [0.5]
  - [0.5]
simulation: {steps: 160, seed: 1486732244}
