# The paper's trivariate study, on 2017: the only one of its three years that is public.
# With twelve months, seasonal lags reach nothing, so the sweep leaves them out.
data:
  path: ../runs/paper/data/polution3A2017rank.csv
  layout: wide
  unit: ID
  columns: [PM25, NO2, SO2]
  transform: none
  boundary: drop
model:
  kind: mixture
  lags: {ma: 4}
prior:
  a: 4
grid:
  prior.a: [0, 1, 2, 3, 4, 5]
  model.lags.ma: [0, 1, 2, 3, 4]
