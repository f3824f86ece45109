# New bounds have a plan but no escape, so they never take over. The job must go on under the old ones.
format: 1
sample_time: 0.1
model:
  continuous: true
  vertices:
  - A:
    - [-0.0, 5.1543]
    - [0.0, -13.1521]
    B:
    - [0.0, 0.0, 0]
    - [2.96498, 1.33475, 0]
  - A:
    - [-0.0, 4.39842]
    - [0.0, -11.9763]
    B:
    - [0.0, 0.0, 0]
    - [3.02891, 1.36353, 0]
  - A:
    - [-0.0, 5.16439]
    - [0.0, -11.9575]
    B:
    - [0.0, 0.0, 0]
    - [4.07692, 1.83531, 0]
  output:
  - [1.0, 0.0]
constraints:
  state:
    lower: [-1.0, -1.0]
    upper: [1.0, 1.0]
  input:
    lower:
    - [-5.0, -5.0, -4.0]
    upper:
    - [5.0, 5.0, 3.0]
    - [5.0, 5.0, 3.0]
    - [5.0, 5.0, 3.0]
    - [1.5, 1.5, 3.0]
    - [1.5, 1.5, 3.0]
    - [1.5, 1.5, 3.0]
    - [1.5, 1.5, 3.0]
    - [1.5, 1.5, 3.0]
    - [1.5, 1.5, 3.0]
    - [5.0, 5.0, 3.0]
    - [5.0, 5.0, 3.0]
    - [5.0, 5.0, 3.0]
  input_rate:
    lower:
    - [-2.5, -2.5, null]
    upper:
    - [2.5, 2.5, null]
  equal:
    input: [1.0, 1.0, -1.0]
    h: 0.05
sensors:
  noise: 0.0
  delay: 0.1
  jitter: 0.001
  one_lost_in: 8
  frame_rate: 12.0
  late: {at_most: 2, in: 40, by: 0.03}
controller: {horizon: 4, period: 12, feedback: linear}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [-5.0]
  - [-5.0]
  - [-5.0]
  - [5.0]
  - [5.0]
  - [5.0]
  - [5.0]
  - [5.0]
  - [5.0]
  - [-5.0]
  - [-5.0]
  - [-5.0]
simulation: {steps: 160, seed: 1685679298}
