estimator: credit_bench.models.LDAClassifier
prepare: linear
grades: true
cost: 0.3
variants:
  lda: {summary: Linear discriminant analysis with equal priors, complexity: 1.2, sets: [papers]}
  lda_stepwise: {summary: LDA on the columns that Wilks' lambda selects, params: {stepwise: true}, complexity: 1.3}
readable: true
