name: ebm
summary: "An explainable boosting machine: one curve per variable, and a few pairs"
estimator: interpret.glassbox.ExplainableBoostingClassifier
prepare: trees
# Its own defaults fit 14 bags at a quarter of this rate, which takes many times longer.
params:
  outer_bags: 3
  learning_rate: 0.06
  max_bins: 128
  interactions: 5
  smoothing_rounds: 30
  interaction_smoothing_rounds: 20
  early_stopping_rounds: 20
  max_rounds: 600
  n_jobs: 1
monotone: monotone_constraints
needs: [interpret]
extra: glassbox
readable: true
complexity: 3
cost: 15
