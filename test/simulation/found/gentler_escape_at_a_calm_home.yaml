# The models differ so widely that a gentler escape has room only at a home that hardly moves.
format: 1
sample_time: 0.5
model:
  vertices:
  - A:
    - [0.958324]
    B:
    - [0.170107]
  - A:
    - [0.0160832]
    B:
    - [0.133545]
  output:
  - [1.0]
  disturbance: {lower: -0.02, upper: 0.02}
constraints:
  state:
    lower: [-1.0]
    upper: [1.0]
  input: {lower: -5.0, upper: 5.0}
  output: {lower: -0.9, upper: 0.9}
sensors: {noise: 0.0, one_lost_in: 30}
controller: {horizon: 4, period: 12, feedback: linear}
cost: {output_tracking: 10, input_quadratic: 0.0001}
reference:
  samples:
  - [-0.5]
  - [-0.5]
  - [-0.5]
  - [-0.5]
  - [-0.5]
  - [-0.5]
  - [0.5]
  - [0.5]
  - [0.5]
  - [0.5]
  - [0.5]
  - [0.5]
simulation: {steps: 160, seed: 1362513267}
