# A battery that buys and sells at hourly prices, in kWh, kW and EUR a kWh.
# Its size and losses, and the prices, are those of day_to_day.py in
# github.com/AntoineAckermann/Arbitrage-Batterie. The disturbance is ours.
format: 1
sample_time: 3600
model:
  states: [energy]
  state_units: [kWh]
  inputs: [charge, discharge]
  input_units: [kW, kW]
  vertices:
    - {A: [[1]], B: [[0.95, -1.0526315789473684]]}  # 95 % each way
  disturbance: {lower: -20, upper: 20}
constraints:
  state: {lower: 780, upper: 3900}
  input: {lower: 0, upper: 780}
controller: {horizon: 4}
cost:
  input_price:
    scale: [1, -1]  # paid for charging, and earned by discharging
    samples:
      [0.06001, 0.06001, 0.06272, 0.0561, 0.0633, 0.087, 0.15463, 0.17511, 0.18599, 0.17, 0.2001, 0.1656,
       0.14859, 0.14547, 0.1461, 0.1499, 0.15145, 0.16679, 0.17372, 0.1505, 0.1459, 0.13197, 0.12731, 0.12]
simulation:
  initial_state: [1950]
  steps: 120
