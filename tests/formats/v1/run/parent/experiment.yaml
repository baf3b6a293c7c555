format: 1
name: format-1
data:
  missing: []
  categorical: []
  max_columns: 5000
  max_megabytes: 8000
  simulate:
    firms: 120
    seed: 3
  target: default
  positive: []
  negative: []
  group: firm_id
  time: year
  event: row
  amount: exposure
  only: []
  drop: []
  keep: []
  segment: sector
  labels:
    leverage: Leverage
  grades: false
  classes: []
  fold_notches: false
features:
  rules:
  - leverage <= 1
  tolerance: 0
  ratios:
    share: exposure / total_assets
  scale_by: total_assets
  scale:
  - exposure
  missing: impute
  stepwise: false
  monotone: {}
validation:
  scheme: kfold
  folds: 3
  holdout: 0.3
  gap: 0
  calibration: platt
  bootstrap: 100
  master_scale: {}
models:
- model: logit
  name: logit
  sampling: undersample
  params: {}
- model: small_tree
  params: {}
registry:
- cards
tuning:
  method: bayes
  trials: 2
  metric: auc
  one_se: false
  prune: true
money:
  baseline: logit
  specificity: 0.9
  cutoff: specificity
  loss_rate: 0.45
  margin: 0.05
report:
  variable_groups: {}
seed: 0
