name: lightgbm_deep
summary: LightGBM with large trees and little penalty, for data with sharp patterns
estimator: lightgbm.LGBMClassifier
prepare: trees
early_stopping: true
final: mean
monotone: monotone_constraints
# A short search seldom reaches this corner of lightgbm's ranges, so it has a card of its own.
params:
  n_estimators: 2000
  learning_rate: 0.12
  num_leaves: 64
  extra_trees: true
  max_bin: 63
  colsample_bytree: 0.7
  reg_lambda: 0.3
  min_child_samples: 5
complexity: 4.2
cost: 3.1
standard: true
