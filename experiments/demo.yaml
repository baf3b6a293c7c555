# Simulated firm-years. No real borrower is in it.
name: demo-simulated
data:
  simulate: {firms: 2500, seed: 0}
  target: default
  group: firm_id
  time: year
  amount: exposure
  segment: sector
models: [logit, bgeva, scorecard, random_forest, rusboost, xgboost_scaled, lightgbm, catboost, rcs_xgb1, blend]
tuning: {trials: 4}
