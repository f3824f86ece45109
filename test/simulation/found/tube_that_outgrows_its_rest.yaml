# A mixed row stops it short of its bound, so its tube must not grow toward a far reference.
format: 1
sample_time: 0.5
model:
  vertices:
  - A:
    - [0.961207]
    B:
    - [0.468325]
  - A:
    - [0.0420227]
    B:
    - [0.440593]
  output:
  - [1.0]
  known_inputs:
    matrix:
    - [0.0162609]
    forecast: [-1.0, 1.0, 1.0, 1.0, -1.0, -1.0]
    error: 0.2
constraints:
  state:
    lower: [-1.0]
    upper: [1.0]
  input: {lower: -5.0, upper: 5.0}
  mixed:
    state:
    - [1.0]
    input:
    - [1.0]
    h: [1.0]
sensors: {noise: 0.0001, delay: 0.5}
controller: {horizon: 6, period: 6, feedback: vertex}
template: {tries: 1}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [-5.0]
  - [-5.0]
  - [-5.0]
  - [5.0]
  - [5.0]
  - [5.0]
simulation: {steps: 160, seed: 1685367249}
