# Behind a delay of part of a tick, the cheapest plan swings commands that may be late.
format: 1
sample_time: 0.1
model:
  continuous: true
  vertices:
  - A:
    - [-9.0637, 6.18136, 0.0]
    - [0.0, -5.45027, 2.83607]
    - [0.0, 0.0, -11.8397]
    B:
    - [3.68732, 3.30937, 5.30378]
    - [0.0, 0.0, 0.0]
    - [6.84038, 3.98678, 4.72089]
  output:
  - [1.0, 0.0, 0.0]
  known_inputs:
    matrix:
    - [-0.423821]
    - [0.098182]
    - [-0.108597]
    forecast: [-1.0, -1.0, 1.0, 1.0, 1.0, -1.0, -1.0, 1.0]
    error: 0.05
  steady_disturbance:
    matrix:
    - [3.68732]
    - [0.0]
    - [6.84038]
    lower: -0.1
    upper: 0.1
    drift: 0.0
constraints:
  state:
    lower: [-1.0, -1.0, -1.0]
    upper: [1.0, 1.0, 1.0]
  input: {lower: -5.0, upper: 5.0}
sensors:
  noise: 0.0001
  delay: 0.06
  lost: {at_most: 3, in: 12}
  frame_rate: 9.7
  late: {at_most: 2, in: 10, by: 0.01}
controller: {horizon: 4, period: 4, feedback: linear}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [-0.0]
  - [0.0]
  - [0.0]
  - [-0.0]
simulation: {steps: 160, seed: 963923637}
