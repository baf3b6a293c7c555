name: random_forest
summary: Averaged trees, each split choosing among some of the features
estimator: credit_bench.models.ForestClassifier
prepare: dense
params: {n_estimators: 300, min_samples_leaf: 10}
search:
  min_samples_leaf: {low: 2, high: 100, log: true, simpler: high}
grades:
  estimator: sklearn.ensemble.RandomForestClassifier
  params: {n_estimators: 200, min_samples_leaf: 2}
  search: {min_samples_leaf: {low: 1, high: 30, log: true, simpler: high}}
loss_rate: {estimator: credit_bench.models.ForestRegressor, params: {n_estimators: 200}}
# A loan has a row for each step, and few rows hold a default, so small leaves give noisy hazards.
lifetime:
  params: {min_samples_leaf: 50}
  search: {min_samples_leaf: {low: 10, high: 300, log: true, simpler: high}}
complexity: 3.5
cost: 6
standard: true
sets: [papers]
