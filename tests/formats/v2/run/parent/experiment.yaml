format: 2
name: format-2
data:
  missing: []
  categorical: []
  numeric: []
  max_columns: 5000
  max_megabytes: 8000
  simulate:
    firms: 200
    seed: 3
  target: default
  positive: []
  negative: []
  group: firm_id
  time: year
  event: row
  horizon: 1
  amount: exposure
  only: []
  drop: []
  keep: []
  labels: {}
  grades: false
  classes: []
  fold_notches: false
  special:
    receivable_days:
    - 45.0
  protected:
  - sector
  bands: {}
features:
  rules: []
  tolerance: 0
  ratios:
    share: exposure / total_assets
  scale: []
  missing: impute
  stepwise: false
  monotone: {}
  history:
  - leverage
  screen: true
  bins:
    leverage:
      edges:
      - 0.6
      - 0.8
validation:
  scheme: kfold
  folds: 3
  holdout: 0.3
  gap: 0
  calibration: platt
  population_rate: 0.02
  bootstrap: 100
  master_scale: {}
models:
- model: logit_ridge
  params: {}
- model: scorecard
  params: {}
- model: lightgbm_pairs
  params:
    n_estimators: 20
- model: small_tree
  params: {}
registry:
- cards
tuning:
  method: bayes
  trials: 2
  one_se: false
  prune: true
money:
  specificity: 0.9
  cutoff: specificity
  loss_rate: 0.45
  margin: 0.05
report:
  variable_groups: {}
seed: 0
