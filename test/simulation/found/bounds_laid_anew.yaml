# Newer bounds wait while those in force are laid anew, and only the kept escape holds.
format: 1
sample_time: 0.1
model:
  continuous: true
  vertices:
  - A:
    - [-0.935053]
    B:
    - [3.20257]
  output:
  - [1.0]
  known_inputs:
    matrix:
    - [-0.346183]
    forecast: [-1.0, -1.0, 1.0, 1.0, 1.0, -1.0]
    error: 0.05
constraints:
  state:
    lower: [-1.0]
    upper: [1.0]
  input:
    lower: -5.0
    upper:
    - [1.5]
    - [1.5]
    - [1.5]
    - [5.0]
    - [5.0]
    - [5.0]
  mixed:
    state:
    - [1.0]
    input:
    - [1.0]
    h: [1.0]
  input_rate: {lower: -2.5, upper: 2.5}
  output: {lower: -0.9, upper: 0.9}
sensors:
  noise: 0.003
  delay: 0.23
  jitter: 0.001
  frame_rate: 12.0
  late: {at_most: 2, in: 40, by: 0.003}
controller: {horizon: 6, period: 6, feedback: linear}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [-0.0]
  - [-0.0]
  - [0.0]
  - [0.0]
  - [0.0]
  - [-0.0]
simulation: {steps: 160, seed: 724671456}
