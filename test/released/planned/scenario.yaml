format: 1
name: cart
sample_time: 0.1
model:
  continuous: true
  states: [position, velocity]
  vertices:
  - A:
    - [0, 1]
    - [0, -0.5]
    B:
    - [0]
    - [0.95]
  - A:
    - [0, 1]
    - [0, -0.5]
    B:
    - [0]
    - [1.05]
  disturbance:
    matrix:
    - [0]
    - [1]
    lower: -0.05
    upper: 0.05
  known_inputs:
    names: [wind]
    matrix:
    - [0]
    - [1]
    forecast:
    - [0.1]
    error: 0.02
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
  frame_rate: 12
controller:
  horizon: 8
  period: 20
  margins: planned
  gains:
    feedback:
    - [-20.74970339685545, -9.993014008449604, -0.8750650696207855, -0.4570993711681482]
    observer:
    - [0.5732699766739423]
    - [3.1229419319840237]
    steps: [6.0]
  feedback: linear
cost: {output_tracking: 10, input_quadratic: 0.001}
reference:
  samples: [0, 0.3, 0, -0.3]
simulation: {steps: 60}
