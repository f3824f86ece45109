# A late command moves this plant so far that only an escape with small changes has room.
format: 1
sample_time: 1.0
model:
  continuous: true
  vertices:
  - A:
    - [-0.502848, -0.0]
    - [-0.0, -0.268563]
    B:
    - [0.157876, 0.554743, 0.392421]
    - [-0.372255, -0.62193, -0.611684]
  - A:
    - [-0.485052, -0.0]
    - [-0.0, -0.316619]
    B:
    - [0.148137, 0.520522, 0.368214]
    - [-0.349291, -0.583565, -0.573951]
  - A:
    - [-0.677853, -0.0]
    - [-0.0, -0.316804]
    B:
    - [0.146873, 0.516077, 0.36507]
    - [-0.346308, -0.578582, -0.56905]
  output:
  - [1.0, 0.0]
  feedthrough:
  - [0.288299, 0.258621, 0.10294]
constraints:
  state:
    lower: [-1.0, -1.0]
    upper: [1.0, 1.0]
    H:
    - [1, -1]
    h: [1.0]
  input: {lower: -5.0, upper: 5.0}
  mixed:
    state:
    - [1.0, 0.0]
    input:
    - [1.0, 1.0, 1.0]
    h: [1.0]
sensors:
  noise: 0.0001
  matrix:
  - [1.0, 0.0]
  delay: 0.6
  jitter: 0.05
  lost: {at_most: 3, in: 40}
  late: {at_most: 2, in: 10, by: 0.3}
controller: {horizon: 4, period: 8, feedback: linear}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [-0.5]
  - [0.5]
  - [0.5]
  - [0.5]
  - [0.5]
  - [-0.5]
  - [-0.5]
  - [-0.5]
simulation: {steps: 160, seed: 442341830}
