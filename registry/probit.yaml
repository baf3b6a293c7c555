name: probit
summary: Probit regression by maximum likelihood
estimator: credit_bench.models.ProbitClassifier
prepare: linear
complexity: 1.1
cost: 0.4
sets: [papers]
readable: true
