format: 1
name: cart
sample_time: 0.1
model:
  states: [position, velocity]
  vertices:
  - A:
    - [1, 0.1]
    - [0, 1]
    B:
    - [0.00475]
    - [0.095]
  - A:
    - [1, 0.1]
    - [0, 1]
    B:
    - [0.00525]
    - [0.105]
  disturbance:
    matrix:
    - [0]
    - [1]
    lower: [-0.008]
    upper: [0.008]
  output:
  - [1, 0]
constraints:
  state:
    lower: [-1, -1.5]
    upper: [1, 1.5]
  input:
    lower: [-3]
    upper: [3]
template:
  blocks:
  - states: [0, 1]
    inputs: [0]
    facets:
    - [4.0, 1.0]
    - [-4.0, -1.0]
    - [2.0, 1.0]
    - [-2.0, -1.0]
    offsets: [1.0, 1.0, 1.0, 1.0]
controller: {horizon: 3, period: 20}
cost: {output_tracking: 10, input_quadratic: 0.001}
reference:
  samples: [0, 0.3, 0, -0.3]
simulation:
  initial_state: [0, 0]
  steps: 20
