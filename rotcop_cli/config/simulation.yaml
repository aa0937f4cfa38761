# The simulation design of Pan, Nieto-Barajas and Craiu: 20 steps of 300 rows from all four corners.
# `rotcop fit` runs the base settings; `rotcop grid` runs the paper's sweep.
seed: 1
data:
  simulate:
    steps: 20
    rows: 300
    theta: {"00": 5, "01": 3, "10": 3, "11": 4}
    weights:
      "00": {start: 0.4, factor: 0.95}
      "01": rest
      "10": {start: 0.25, factor: 1.05}
      "11": 0.1
model:
  kind: mixture
  lags: {ma: 7}
prior:
  a: 30
grid:
  prior.a: [0, 1, 10, 20, 30, 40]
  model.lags.ma: [0, 1, 2, 3, 4, 5, 6, 7]
