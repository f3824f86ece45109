# The second example of Badalamenti et al., "Configuration-Constrained Tube MPC for Periodic
# Operation", with its numbers as printed. These matrices are not a true 0.4 s discretisation:
# for hardware, start from ball_plate_rig.
format: 1
sample_time: 0.4
model:
  states: [x, x_speed, x_tilt, x_rate, y, y_speed, y_tilt, y_rate]
  state_units: [m, m/s, rad, rad/s, m, m/s, rad, rad/s]
  inputs: [x_acceleration, y_acceleration]
  input_units: [rad/s², rad/s²]
  vertices:
    - A:
        - [1, 0.4, 0.0704, 8e-4, 0, 0, 0, 0]
        - [0, 1, 2.8, 0.0704, 0, 0, 0, 0]
        - [0, 0, 1, 0.4, 0, 0, 0, 0]
        - [0, 0, 0, 1, 0, 0, 0, 0]
        - [0, 0, 0, 0, 1, 0.4, 0.0704, 8e-4]
        - [0, 0, 0, 0, 0, 1, 2.8, 0.0704]
        - [0, 0, 0, 0, 0, 0, 1, 0.4]
        - [0, 0, 0, 0, 0, 0, 0, 1]
      B: [[0, 0], [8e-4, 0], [0.0104, 0], [0.4, 0], [0, 0], [0, 8e-4], [0, 0.0104], [0, 0.4]]
  disturbance:
    matrix:
      - [1, 0, 0, 0]
      - [0, 0, 0, 0]
      - [0, 1, 0, 0]
      - [0, 0, 0, 0]
      - [0, 0, 1, 0]
      - [0, 0, 0, 0]
      - [0, 0, 0, 1]
      - [0, 0, 0, 0]
    lower: -8e-5
    upper: 8e-5
  output:
    - [1, 0, 0, 0, 0, 0, 0, 0]
    - [0, 0, 0, 0, 1, 0, 0, 0]
constraints:
  state:
    lower: [-0.25, -2, -1.0471975512, -3.1415926536, -0.25, -2, -1.0471975512, -3.1415926536]
    upper: [0.15, 2, 1.0471975512, 3.1415926536, 0.25, 2, 1.0471975512, 3.1415926536]
    H:  # |x| + |y| <= 0.3
      - [1, 0, 0, 0, 1, 0, 0, 0]
      - [1, 0, 0, 0, -1, 0, 0, 0]
      - [-1, 0, 0, 0, 1, 0, 0, 0]
      - [-1, 0, 0, 0, -1, 0, 0, 0]
    h: [0.3, 0.3, 0.3, 0.3]
  input: {lower: [-2, -2], upper: [2, 2]}
template: {file: ball_plate}  # cctmpc design ball_plate --shape 'polygon6*simplex6'
controller:
  horizon: 2
  period: 20
  gamma: 0
  scheme: qp
  curvature_factor: 3
  tube_weight: {offsets: 0.1, inputs: 0.01}
cost:
  output_tracking: 10
  input_logcosh: {weight: 0.1, scale: 2}
reference: {shape: ellipse, radii: [0.25, 0.2], phase: 3.141592653589793, clockwise: true}
simulation:
  initial_state: [0, 0, 0, 0, 0, 0, 0, 0]
  steps: 80
  change:
    reference: {shape: circle, radius: 0.1, center: [-0.03, 0]}
