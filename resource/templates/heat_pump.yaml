# A cctmpc_ros template, written by `cctmpc design`.
format: 1
model: ma94e0e4f189362fb13303963
options: o9ef43d66
blocks:
- states: [0]
  inputs: [0]
  facets:
  - [-0.2857142857142857]
  - [0.2857142857142857]
  offsets: [0.05771693291208599, 0.05771693291208599]
