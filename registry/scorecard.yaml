name: scorecard
summary: Monotone weight-of-evidence bins, a logit and points
estimator: credit_bench.models.ScorecardClassifier
prepare: frame
params: {bins: 20, ridge: 1.0}
search:
  bins: {low: 5, high: 40, log: true, simpler: low}
monotone: monotone
special: special
complexity: 1.4
cost: 0.6
standard: true
