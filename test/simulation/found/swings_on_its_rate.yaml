# The plan takes the whole rate, so feedback that is cut by it could swing for ever.
format: 1
sample_time: 0.5
model:
  vertices:
  - A:
    - [0.939816, 0.343017]
    - [-0.189924, 0.349422]
    B:
    - [0.216228, 0.353734]
    - [0.145894, 0.26409]
  output:
  - [1.0, 0.0]
  disturbance: {lower: -0.0, upper: 0.005}
constraints:
  state:
    lower: [-1.0, -1.0]
    upper: [1.0, 1.0]
  input: {lower: -1.0, upper: 1.0}
  input_rate: {lower: -0.5, upper: 0.5}
  output: {lower: -0.9, upper: 0.9}
sensors:
  noise: 0.0001
  matrix:
  - [1.0, 0.0]
  delay: 1.5
controller: {horizon: 8, period: 8, feedback: linear, margins: planned}
cost:
  input_price:
  - [-0.5, -0.5]
  - [-0.5, -0.5]
  - [-0.5, -0.5]
  - [-0.5, -0.5]
  - [0.5, 0.5]
  - [0.5, 0.5]
  - [0.5, 0.5]
  - [0.5, 0.5]
simulation: {steps: 160, seed: 91339717}
