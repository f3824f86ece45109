# Under a delay, a command barely moves a mixed row at first. A cut for that is huge.
format: 1
sample_time: 900.0
model:
  continuous: true
  vertices:
  - A:
    - [-0.000473984, 0.000225654, 0.0]
    - [0.0, -0.00118018, 0.000462683]
    - [0.0, 0.0, -0.000671978]
    B:
    - [0.0]
    - [0.0]
    - [0.000117973]
  output:
  - [1.0, 0.0, 0.0]
constraints:
  state:
    lower: [-1.0, -1.0, -1.0]
    upper: [1.0, 1.0, 1.0]
  input: {lower: -1.0, upper: 1.0}
  mixed:
    state:
    - [1.0, 0.0, 0.0]
    input:
    - [1.0]
    h: [1.0]
sensors: {noise: 0.003, delay: 873.0, jitter: 45.0, one_lost_in: 30}
controller: {horizon: 4, period: 12, feedback: linear, margins: planned}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [0.0]
  - [0.0]
  - [0.0]
  - [-0.0]
  - [-0.0]
  - [-0.0]
  - [-0.0]
  - [-0.0]
  - [-0.0]
  - [0.0]
  - [0.0]
  - [0.0]
simulation: {steps: 160, seed: 463339515}
