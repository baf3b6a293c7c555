name: decision_tree
summary: One classification tree
estimator: sklearn.tree.DecisionTreeClassifier
prepare: dense
params: {criterion: entropy, max_depth: 5, min_samples_leaf: 30}
search:
  max_depth: {low: 2, high: 10, simpler: low}
  min_samples_leaf: {low: 5, high: 500, log: true, simpler: high}
grades: true
complexity: 1.8
cost: 2
readable: true
