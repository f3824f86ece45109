# A camera that sees the ball, and two position servos that report nothing.
# Copy this file and edit it for your rig. See docs/rig.md.
format: 1
sample_time: 0.04               # s
model:
  ball_plate:
    ball_inertia: 0.4           # moment of inertia over m r²: 0.4 solid, 0.667 hollow
    ball_radius: 0.0125         # m
    half_width: 0.25            # m, bound on |x| and |y|
    diagonal: 0.3               # m, bound on |x| + |y|
    max_x: 0.15                 # m, keeps the ball out of one side
    max_speed: 0.6              # m/s
    max_tilt: 0.15              # rad
    max_tilt_rate: 0.6          # rad/s
    servo_lag: 0.06             # s, the servos' time constant; the command is the tilt
    gain_uncertainty: 0.03      # relative error of the tilt-to-acceleration gain
    ball_push: 0.03             # m/s² on the ball; the non-linear terms are added to this
sensors:
  measured: [x, y]
  noise: 0.0005                 # bound on each error
  delay: 0.025                  # s from a frame's stamp until its command acts
  jitter: 0.001                 # s, plus or minus
  one_lost_in: 50               # ticks
controller:
  horizon: 30
  margins: planned              # a driver follows the reference, and a guard keeps the bounds
  learning: 0.7                 # takes out the error that repeats each lap
cost:
  output_tracking: 10
  input_quadratic: 0.01
reference: {shape: circle, radius: 0.1, period: 6}
simulation:
  plant: mujoco
  steps: 900
  change:
    reference: {shape: figure_eight, radii: [0.22, 0.12]}
