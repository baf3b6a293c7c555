format: 2
name: scorecard_edited
summary: A scorecard with the modeller's own bins
estimator: credit_bench.models.ScorecardClassifier
prepare: frame
params:
  ridge: 10.0
  min_share: 0.05
search:
  ridge:
    low: 0.3
    high: 100.0
    log: true
    simpler: high
  min_share:
    low: 0.02
    high: 0.12
    log: true
    simpler: high
monotone: monotone
scorecard: true
complexity: 1.4
cost: 1.0
standard: true
readable: true
own_bins:
  leverage:
    edges:
    - 0.6
    - 0.8
