format: 1
sample_time: 0.1
model:
  continuous: true
  states: [position, velocity]
  vertices:
    - {A: [[0, 1], [0, -0.5]], B: [[0], [0.95]]}
    - {A: [[0, 1], [0, -0.5]], B: [[0], [1.05]]}
  disturbance: {matrix: [[0], [1]], lower: -0.05, upper: 0.05}
  known_inputs: {names: [wind], matrix: [[0], [1]], forecast: [0.1], error: 0.02}
  output: [[1, 0]]
constraints:
  state: {lower: [-1, -1.5], upper: [1, 1.5]}
  input: {lower: -3, upper: 3}
sensors: {measured: [position], noise: 0.001, delay: 0.06, jitter: 0.005, frame_rate: 12}
controller: {horizon: 8, period: 20, margins: planned}
cost: {output_tracking: 10, input_quadratic: 0.001}
reference: {samples: [0, 0.3, 0, -0.3]}
simulation: {steps: 60}
