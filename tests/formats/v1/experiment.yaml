format: 1
name: format-1
data:
  simulate: {firms: 120, seed: 3}
  target: default
  group: firm_id
  time: year
  amount: exposure
  segment: sector
  labels: {leverage: Leverage}
features:
  rules: [leverage <= 1]
  ratios: {share: exposure / total_assets}
  scale_by: total_assets
  scale: [exposure]
validation: {scheme: kfold, folds: 3, holdout: 0.3, bootstrap: 100}
registry: cards
models: [{model: logit, sampling: undersample, name: logit}, small_tree]
tuning: {method: bayes, trials: 2, metric: auc}
money: {baseline: logit, specificity: 0.9}
seed: 0
