# A cctmpc_ros template, written by `cctmpc design`.
format: 1
model: me321551b737b47f7cdc26d0f
options: o9ef43d66
blocks:
- states: [0]
  inputs: [0, 1]
  facets:
  - [-0.000641025641025641]
  - [0.000641025641025641]
  offsets: [0.012949310707720775, 0.012949310707720775]
