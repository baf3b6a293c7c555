name: logit_elasticnet
summary: Logistic regression with lasso and ridge penalties
estimator: sklearn.linear_model.LogisticRegression
prepare: linear
params: {solver: saga, C: 0.3, l1_ratio: 0.5, tol: 0.003, max_iter: 300}
search:
  C: {low: 0.005, high: 10.0, log: true, simpler: low}
  l1_ratio: {low: 0.0, high: 1.0, simpler: high}
grades: true
complexity: 1.5
cost: 3
readable: true
