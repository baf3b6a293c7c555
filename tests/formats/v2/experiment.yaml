format: 2
name: format-2
data:
  simulate: {firms: 200, seed: 3}
  target: default
  group: firm_id
  time: year
  amount: exposure
  horizon: 1
  special: {receivable_days: [45]}
  protected: [sector]
features:
  ratios: {share: exposure / total_assets}
  history: [leverage]
  screen: true
  bins: {leverage: {edges: [0.6, 0.8]}}
validation: {folds: 3, bootstrap: 100, population_rate: 0.02}
registry: cards
models:
  - logit_ridge
  - scorecard
  - {model: lightgbm_pairs, params: {n_estimators: 20}}
  - small_tree
tuning: {trials: 2}
