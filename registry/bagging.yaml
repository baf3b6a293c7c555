name: bagging
summary: Averaged trees, each on a bootstrap of the rows
estimator: credit_bench.models.ForestClassifier
prepare: dense
params: {n_estimators: 100, max_features: 1.0, min_samples_leaf: 10}
search:
  min_samples_leaf: {low: 2, high: 100, log: true, simpler: high}
grades:
  estimator: sklearn.ensemble.RandomForestClassifier
  params: {n_estimators: 100, max_features: 1.0, min_samples_leaf: 3}
  search: {min_samples_leaf: {low: 1, high: 30, log: true, simpler: high}}
complexity: 3.4
cost: 7
