# The smooth escape weighs each change of a command, but that of the last input costs nothing.
format: 1
sample_time: 900.0
model:
  continuous: true
  vertices:
  - A:
    - [-0.00107519]
    B:
    - [0.000606769, 0.000346715, 0.000232749, 0]
  - A:
    - [-0.00114287]
    B:
    - [0.000570189, 0.000325813, 0.000218718, 0]
  - A:
    - [-0.00113604]
    B:
    - [0.000632023, 0.000361146, 0.000242437, 0]
  output:
  - [1.0]
  disturbance: {lower: -0.0, upper: 2.22222e-05}
constraints:
  state:
    lower: [-1.0]
    upper: [1.0]
  input:
    lower:
    - [-5.0, -5.0, -5.0, -4.0]
    upper:
    - [1.5, 1.5, 1.5, 3.0]
    - [1.5, 1.5, 1.5, 3.0]
    - [1.5, 1.5, 1.5, 3.0]
    - [1.5, 1.5, 1.5, 3.0]
    - [5.0, 5.0, 5.0, 3.0]
    - [5.0, 5.0, 5.0, 3.0]
    - [5.0, 5.0, 5.0, 3.0]
    - [5.0, 5.0, 5.0, 3.0]
  mixed:
    state:
    - [1.0]
    input:
    - [1.0, 1.0, 1.0, 0]
    h: [1.0]
  input_rate:
    lower:
    - [-2.5, -2.5, -2.5, null]
    upper:
    - [2.5, 2.5, 2.5, null]
  output: {lower: -0.9, upper: 0.9}
  equal:
    input: [1.0, 1.0, 1.0, -1.0]
    h: 0.05
    state: [0.2]
sensors:
  noise: 0.0001
  delay: 1773.0
  one_lost_in: 3
  late: {at_most: 1, in: 40, by: 270.0}
controller: {horizon: 8, period: 8, feedback: linear, margins: planned}
cost:
  output_tracking: 10
  input_quadratic: 0.0001
  tracking_weights: [0.1, 1.9, 1.9, 1.9, 1.9, 0.1, 0.1, 0.1]
reference:
  samples:
  - [-0.0]
  - [-0.0]
  - [0.0]
  - [0.0]
  - [0.0]
  - [0.0]
  - [-0.0]
  - [-0.0]
simulation: {steps: 160, seed: 264893177}
