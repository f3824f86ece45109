# A table-tennis ball on a small round plate, with a camera at 30 Hz and fast position servos.
# Copy this file and edit it for your rig. See docs/rig.md.
format: 1
sample_time: 0.03333333333333333  # s
model:
  ball_plate:
    ball_inertia: 0.667         # moment of inertia over m r²: 0.4 solid, 0.667 hollow
    ball_radius: 0.02           # m
    plate: {shape: circle, radius: 0.11}  # m, where the ball's centre may be
    max_speed: 0.6              # m/s
    max_tilt: 0.3               # rad
    max_tilt_rate: 1.2          # rad/s
    servo_lag: 0.05             # s, the servos' time constant; the command is the tilt
    gain_uncertainty: 0.04      # relative error of the tilt-to-acceleration gain
    ball_push: 0.03             # m/s² on the ball; the non-linear terms are added to this
sensors:
  measured: [x, y]
  noise: 0.0007                 # bound on each error
  delay: 0.03                   # s from a frame's stamp until its command acts
  jitter: 0.002                 # s, plus or minus
  one_lost_in: 50               # ticks
controller:
  horizon: 36
  margins: planned              # a driver follows the reference, and a guard keeps the bounds
  learning: 0.7                 # takes out the error that repeats each lap
cost:
  output_tracking: 10
  input_quadratic: 0.01
reference: {shape: circle, radius: 0.07, period: 2}
simulation:
  plant: mujoco
  steps: 720
  change:
    reference: {shape: circle, radius: 0.15, period: 4}  # off the plate, so the ball rides the rim
