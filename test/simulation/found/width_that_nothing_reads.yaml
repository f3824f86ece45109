# Its oldest command is kept only in case it is late. The tube must not grow along it without end.
format: 1
sample_time: 0.5
model:
  continuous: true
  vertices:
  - A:
    - [-2.11693]
    B:
    - [1.00387]
  output:
  - [1.0]
  disturbance: {lower: -0.01, upper: 0.01}
  periodic_offset:
  - [0.08]
  - [-0.08]
  - [-0.08]
  - [-0.08]
  - [0.08]
  - [0.08]
  known_inputs:
    matrix:
    - [-0.00337776]
    forecast: [-1.0, 1.0, 1.0, 1.0, -1.0, -1.0]
    error: 0
constraints:
  state:
    lower: [-1.0]
    upper: [1.0]
  input:
    lower: -2.0
    upper:
    - [2.0]
    - [2.0]
    - [0.6]
    - [0.6]
    - [0.6]
    - [2.0]
  output: {lower: -0.9, upper: 0.9}
sensors:
  noise: 0.0
  delay: 0.5
  late: {at_most: 2, in: 40, by: 0.05}
controller: {horizon: 4, period: 6, feedback: vertex}
template: {tries: 1}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [0.5]
  - [-0.5]
  - [-0.5]
  - [-0.5]
  - [0.5]
  - [0.5]
simulation: {steps: 160, seed: 1706148667}
