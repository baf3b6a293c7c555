format: 2
name: logit_ridge
summary: Logistic regression with a ridge penalty, for many columns and few defaults
estimator: sklearn.linear_model.LogisticRegression
params:
  C: 0.03
  max_iter: 300
search:
  C:
    low: 0.001
    high: 1.0
    log: true
    simpler: low
complexity: 1.1
cost: 0.3
standard: true
readable: true
prepare: linear
