# A house with solar panels, a battery and a heat pump, an hour a tick. Its figures are made up.
format: 1
sample_time: 3600
model:
  states: [room, walls, battery]
  state_units: [°C, °C, kWh]
  inputs: [heat_pump, charge, discharge, buy, sell]
  input_units: [kW, kW, kW, kW, kW]
  vertices:
    - A: [[0.78, 0.19, 0], [0.04, 0.955, 0], [0, 0, 0.999]]
      B: [[0.6, 0, 0, 0, 0], [0.02, 0, 0, 0, 0], [0, 0.95, -1.05, 0, 0]]
  known_inputs:
    names: [outdoor, sun, load]
    units: [°C, W/m², kW]
    matrix: [[0.03, 0.0008, 0.1], [0.005, 0.0002, 0], [0, 0, 0]]
    forecast: {file: house_week.csv}
    error: [1.0, 30, 0.1]                     # how far the truth may be from the forecast
  output: [[1, 0, 0]]
constraints:
  state: {lower: [null, null, 0.5], upper: [null, null, 10]}
  input: {lower: 0, upper: [4, 3, 3, 11, 6]}
  output:
    lower: [18, 18, 18, 18, 18, 18, 18, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 18]
    upper: 24
  equal:                                      # what comes in goes out; the panels give 6 W for each W/m²
    input: [-1, -1, 1, 1, -1]
    known: [0, 0.006, -1]
    h: 0
controller:
  horizon: 48                                 # with one day, the plant settles on a dearer course
  transient_cost: true                        # the hours ahead are paid for, not only a typical day
  feedback: linear
  tube_weight: {offsets: 1e-5, inputs: 1e-5}
cost:
  input_price:                                # EUR a kWh, from midnight
    - [0, 0, 0, 0.2, -0.07]
    - [0, 0, 0, 0.19, -0.07]
    - [0, 0, 0, 0.18, -0.07]
    - [0, 0, 0, 0.18, -0.07]
    - [0, 0, 0, 0.19, -0.07]
    - [0, 0, 0, 0.22, -0.07]
    - [0, 0, 0, 0.3, -0.07]
    - [0, 0, 0, 0.38, -0.07]
    - [0, 0, 0, 0.36, -0.07]
    - [0, 0, 0, 0.31, -0.07]
    - [0, 0, 0, 0.28, -0.07]
    - [0, 0, 0, 0.26, -0.07]
    - [0, 0, 0, 0.25, -0.07]
    - [0, 0, 0, 0.25, -0.07]
    - [0, 0, 0, 0.27, -0.07]
    - [0, 0, 0, 0.3, -0.07]
    - [0, 0, 0, 0.35, -0.07]
    - [0, 0, 0, 0.42, -0.07]
    - [0, 0, 0, 0.45, -0.07]
    - [0, 0, 0, 0.41, -0.07]
    - [0, 0, 0, 0.34, -0.07]
    - [0, 0, 0, 0.28, -0.07]
    - [0, 0, 0, 0.24, -0.07]
    - [0, 0, 0, 0.21, -0.07]
simulation:
  initial_state: [20.5, 19, 3]
  steps: 168
  roll: 24                                    # a new forecast of a day at every tick
