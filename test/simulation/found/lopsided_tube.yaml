# The middle of its tube is far from any rest point, so recovery must try another.
format: 1
sample_time: 0.5
model:
  continuous: true
  vertices:
  - A:
    - [0.0, 1.11566]
    - [-0.6, -0.784781]
    B:
    - [0.0]
    - [1.19685]
  output:
  - [1.0, 0.0]
  disturbance: {lower: -0.002, upper: 0.002}
  steady_disturbance:
    matrix:
    - [0.0]
    - [1.19685]
    lower: -0.02
    upper: 0.02
    drift: 0.0
constraints:
  state:
    lower: [-1.0, -1.0]
    upper: [1.0, 1.0]
  input: {lower: -5.0, upper: 5.0}
  output: {lower: -0.9, upper: 0.9}
sensors: {noise: 0.0, delay: 0.51, jitter: 0.005, frame_rate: 1.94}
controller: {horizon: 6, period: 6, feedback: vertex}
template: {tries: 1}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [-5.0]
  - [5.0]
  - [5.0]
  - [5.0]
  - [-5.0]
  - [-5.0]
simulation: {steps: 160, seed: 1341468313}
