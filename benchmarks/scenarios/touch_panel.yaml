# A steel ball on a 120 mm touch panel that hobby servos tilt.
format: 1
sample_time: 0.02
model:
  ball_plate:
    ball_radius: 0.0125
    half_width: 0.06
    diagonal: 0.12
    max_x: 0.06
    max_tilt_rate: 2
    servo_lag: 0.05
    ball_push: 0.04
sensors:
  measured: [x, y]
  noise: 0.001
  delay: 0.02
  jitter: 0.002
  one_lost_in: 20
controller: {horizon: 60}
cost: {output_tracking: 10, input_quadratic: 0.01}
reference: {shape: circle, radius: 0.025, period: 4}
simulation: {plant: mujoco}
