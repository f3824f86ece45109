# A step of the clock cuts the drive at every tick, and only a gentler escape has room then.
format: 1
sample_time: 0.5
model:
  vertices:
  - A:
    - [0.572933, 0.20154]
    - [0.0, 0.914927]
    B:
    - [0.23884]
    - [0.326911]
  output:
  - [1.0, 0.0]
  disturbance: {lower: -0.0, upper: 0.02}
  feedthrough:
  - [0.188359]
  steady_disturbance:
    matrix:
    - [0.23884]
    - [0.326911]
    lower: -0.1
    upper: 0.1
    drift: 0.01
constraints:
  state:
    lower: [-1.0, -1.0]
    upper: [1.0, 1.0]
  input: {lower: -2.0, upper: 2.0}
sensors:
  noise: 0.0001
  matrix:
  - [1.0, 0.0]
  delay: 0.5
  one_lost_in: 8
controller: {horizon: 4, period: 8, feedback: linear}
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
simulation: {steps: 160, seed: 2133433061}
