# The PD over eight quarters in the US mortgage panel (Rösch and Scheule 2020).
name: mortgage-lifetime
data:
  path: ${CREDIT_BENCH_DATA}/mortgage_panel.csv.gz
  outcome: lifetime
  target: default_time
  exit: payoff_time
  horizon: 8
  group: id
  time: time
  period: quarter
  amount: balance_time
  economy: {hpi_time: down}  # house prices
  drop: [gdp_time, uer_time, res_time, recovery_res, lgd_time, status_time]  # the last four are outcomes
models: [logit, lightgbm, catboost, blend]
tuning: {trials: 3}
