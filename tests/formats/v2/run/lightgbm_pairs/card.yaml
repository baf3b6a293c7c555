format: 2
name: lightgbm_pairs
summary: LightGBM with ratios and differences that it finds among the numbers
estimator: lightgbm.LGBMClassifier
prepare: trees
params:
  n_estimators: 20
  learning_rate: 0.05
  colsample_bytree: 0.5
  reg_lambda: 10.0
  min_child_samples: 20
  num_leaves: 12
search:
  learning_rate:
    low: 0.03
    high: 0.15
    log: true
  num_leaves:
    low: 4
    high: 64
    log: true
    simpler: low
  colsample_bytree:
    low: 0.3
    high: 1.0
  reg_lambda:
    low: 0.3
    high: 100.0
    log: true
    simpler: high
  min_child_samples:
    low: 5
    high: 200
    log: true
    simpler: high
early_stopping: true
final: mean
monotone: monotone_constraints
pairs: 20
complexity: 4.5
cost: 4.8
standard: true
