name: bgeva
summary: Additive splines under an extreme-value link, for rare events
estimator: credit_bench.models.BGEVAClassifier
prepare: linear
params: {tau: -0.25}
search:
  tau: {low: -0.7, high: 0.0}
complexity: 2
cost: 3
sets: [papers]
readable: true
