# The plate, limits and camera are those of Microsoft's Project Moab. Lag and delay are guesses.
format: 1
sample_time: 0.03333333333333333
model:
  ball_plate:
    ball_inertia: 0.667
    ball_radius: 0.02
    plate: {shape: circle, radius: 0.1125}
    max_speed: 1.0
    max_tilt: 0.384
    max_tilt_rate: 5.2
    servo_lag: 0.04
    ball_push: 0.04
sensors:
  measured: [x, y]
  noise: 0.0005
  delay: 0.05
  jitter: 0.002
  one_lost_in: 50
controller: {horizon: 36, learning: 0.7}
cost: {output_tracking: 10, input_quadratic: 0.01}
reference: {shape: circle, radius: 0.05, period: 4}
simulation: {plant: mujoco}
