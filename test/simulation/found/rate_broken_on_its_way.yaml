# After a step of the clock, a bound forces a command past its rate. It acts three ticks later.
format: 1
sample_time: 0.1
model:
  vertices:
  - A:
    - [0.600629, 0.238529, 0.0416831, 0.00201006, 0.000324252, 4.24022e-05]
    - [0.0, 0.552649, 0.209758, 0.0141385, 0.00300048, 0.000486592]
    - [0.0, 0.0, 0.818731, 0.0899988, 0.027835, 0.0059434]
    - [0.0, 0.0, 0.0, 0.304, 0.232688, 0.0803321]
    - [0.0, 0.0, 0.0, 0.0, 0.363878, 0.237647]
    - [0.0, 0.0, 0.0, 0.0, 0.0, 0.308867]
    B:
    - [0.00136119, 0]
    - [0.0109665, 0]
    - [0.089204, 0]
    - [0.24571, 0]
    - [0.407704, 0]
    - [0.387974, 0]
  output:
  - [1.0, 0.0, 0.0, 0.0, 0.0, 0.0]
  disturbance: {lower: -0.0, upper: 0.02}
  steady_disturbance:
    matrix:
    - [0.0]
    - [0.0]
    - [0.0]
    - [0.0]
    - [0.0]
    - [0.2]
    lower: -0.0
    upper: 0.02
    drift: 0.0004
constraints:
  state:
    lower: [-1.0, -1.0, -1.0, -1.0, -1.0, -1.0]
    upper: [1.0, 1.0, 1.0, 1.0, 1.0, 1.0]
  input:
    lower:
    - [-1.0, -0.8]
    upper:
    - [1.0, 0.6]
  input_rate:
    lower:
    - [-2.0, -0.24]
    upper:
    - [2.0, 0.18]
  equal:
    input: [1.0, -1.0]
    h: 0.05
sensors: {noise: 0.0001, delay: 0.3}
controller: {horizon: 6, period: 6, feedback: linear, margins: planned}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [5.0]
  - [-5.0]
  - [-5.0]
  - [-5.0]
  - [5.0]
  - [5.0]
simulation: {steps: 160, seed: 2074902807}
