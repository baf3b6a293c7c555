format: 2
name: small_tree
summary: A shallow tree
estimator: sklearn.tree.DecisionTreeClassifier
prepare: dense
weights: class_ratio
params: {max_depth: 2}
search:
  max_depth: {low: 1, high: 4, simpler: low}
  criterion: {choices: [gini, entropy]}
grades: true
complexity: 1.8
cost: 1
