# A ball-and-plate rig, from its physical parameters. Copy this file and edit them for yours:
# the model, its uncertainty and a template follow. See docs/rig.md.
format: 1
sample_time: 0.1                # s
model:
  ball_plate:
    ball_inertia: 0.4           # moment of inertia over m r²: 0.4 solid, 0.667 hollow
    gravity: 9.81               # m/s²
    half_width: 0.25            # m, bound on |x| and |y|
    diagonal: 0.3               # m, bound on |x| + |y|
    max_x: 0.15                 # m, keeps the ball out of one side
    max_speed: 0.6              # m/s
    max_tilt: 0.2               # rad
    max_tilt_rate: 0.3          # rad/s
    max_tilt_acceleration: 2    # rad/s², the command
    gain_uncertainty: 0.05      # relative error of the tilt-to-acceleration gain
    ball_push: 0.02             # m/s² on the ball; the non-linear terms are added to this
    plate_push: 0.02            # rad/s² on the plate
template: {max_vertices: 16}     # designed automatically, with at most this many for each axis
controller:
  horizon: 4
cost:
  output_tracking: 10
  input_quadratic: 0.001
reference: {shape: circle, radius: 0.1, period: 6}
simulation:
  plant: nonlinear
  gain_error: 0.03
  steps: 360
  change:
    reference: {shape: figure_eight, radii: [0.22, 0.12]}
