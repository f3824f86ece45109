# Looser bounds take over just before newer ones are sent. The referee must count them as in force.
format: 1
sample_time: 0.5
model:
  continuous: true
  vertices:
  - A:
    - [-0.907558, -0.0]
    - [-0.0, -1.55264]
    B:
    - [0.375673, 0.906024]
    - [-1.09032, -0.661384]
  - A:
    - [-0.919218, -0.0]
    - [-0.0, -1.49067]
    B:
    - [0.372144, 0.897514]
    - [-1.08008, -0.655172]
  output:
  - [1.0, 0.0]
  disturbance: {lower: -0.01, upper: 0.01}
  feedthrough:
  - [0.224664, 0.371814]
constraints:
  state:
    lower: [-1.0, -1.0]
    upper: [1.0, 1.0]
    H:
    - [1, -1]
    h: [1.0]
  input: {lower: -1.0, upper: 1.0}
  input_rate: {lower: -0.5, upper: 0.5}
sensors:
  noise: 0.0
  matrix:
  - [1.0, 0.0]
  delay: 0.51
  frame_rate: 1.4
controller: {horizon: 8, period: 8, feedback: linear}
cost:
  output_tracking: 10
  input_quadratic: 0.0001
  tracking_weights: [1.9, 0.1, 0.1, 0.1, 0.1, 1.9, 1.9, 1.9]
reference:
  samples:
  - [0.0]
  - [0.0]
  - [-0.0]
  - [-0.0]
  - [-0.0]
  - [-0.0]
  - [0.0]
  - [0.0]
simulation: {steps: 160, seed: 1536332180}
