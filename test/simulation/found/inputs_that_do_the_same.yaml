# The first gains that the search finds leave an escape no room at night.
format: 1
sample_time: 1.0
model:
  continuous: true
  vertices:
  - A:
    - [0.0, 0.435786]
    - [0.0, -0.142785]
    B:
    - [0.161575, 0.228047, 0]
    - [0.192097, 0.44952, 0]
  output:
  - [1.0, 0.0]
  disturbance: {lower: 0.0, upper: 0.001}
constraints:
  state:
    lower: [-1.0, -1.0]
    upper: [1.0, 1.0]
  input:
    lower:
    - [-5.0, -5.0, -4.0]
    upper:
    - [5.0, 5.0, 3.0]
    - [5.0, 5.0, 3.0]
    - [5.0, 5.0, 3.0]
    - [5.0, 5.0, 3.0]
    - [5.0, 5.0, 3.0]
    - [5.0, 5.0, 3.0]
    - [1.5, 1.5, 3.0]
    - [1.5, 1.5, 3.0]
    - [1.5, 1.5, 3.0]
    - [1.5, 1.5, 3.0]
    - [1.5, 1.5, 3.0]
    - [1.5, 1.5, 3.0]
  input_rate:
    lower:
    - [-10.0, -10.0, -2.0]
    upper:
    - [10.0, 10.0, 1.5]
  equal:
    input: [1.0, 1.0, -1.0]
    h: 0.05
sensors: {noise: 0.003, delay: 0.6, jitter: 0.05, frame_rate: 2.4, stamp_error: 0.02}
controller: {horizon: 8, period: 12, feedback: linear, margins: planned}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [-0.5]
  - [-0.5]
  - [-0.5]
  - [-0.5]
  - [-0.5]
  - [-0.5]
  - [0.5]
  - [0.5]
  - [0.5]
  - [0.5]
  - [0.5]
  - [0.5]
simulation: {steps: 160, seed: 2069019093}
