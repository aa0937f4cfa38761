# The paper's bivariate study: PM2.5 and ozone at Canadian stations, by month, 2017 to 2019.
# `scripts/reproduce-paper` downloads the data. `rotcop fit` runs the paper's best model.
data:
  path: ../runs/paper/data/PM_O3_2017_2019.rds
  columns: [pm25, o3]
  transform: none   # the authors ranked within each month and divided by n,
  boundary: drop    # and left out the rows that then hold a 1
model:
  kind: mixture
  lags: {ma: 1, seasonal: 2, period: 12}
prior:
  a: 1
grid:
  prior.a: [0, 1, 2, 3, 4, 5]
  model.lags.ma: [0, 1, 2, 3, 4]
  model.lags.seasonal: [0, 1, 2]
