format: 1
name: cart
sample_time: 0.1
model:
  continuous: 'true'
  states: [position, velocity]
  vertices:
  - A:
    - [0, 1]
    - [0, -0.5]
    B:
    - [0]
    - [1]
  disturbance:
    matrix:
    - [0]
    - [1]
    lower: -0.05
    upper: 0.05
  output:
  - [1, 0]
constraints:
  state:
    lower: [-1, -1.5]
    upper: [1, 1.5]
  input: {lower: -3, upper: 3}
sensors:
  measured: [position]
  noise: 0.001
  delay: 0.06
  jitter: 0.005
  one_lost_in: 10
controller:
  horizon: 8
  period: 20
  solver: piqp
  gains:
    feedback:
    - [-21.96089207563102, -7.562663085941212, -0.23347470368889528]
    observer:
    - [0.8346987218012871]
    - [5.5434444635786075]
    steps: [1.07227526649431]
  feedback: linear
cost: {output_tracking: 10, input_quadratic: 0.001}
reference:
  samples: [0, 0.3, 0, -0.3]
simulation: {steps: 200}
