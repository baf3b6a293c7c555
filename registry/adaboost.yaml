prepare: dense
estimator: credit_bench.models.AdaBoostClassifier
complexity: 3
sets: [papers]
params: {n_estimators: 200, learning_rate: 0.2, max_depth: 2}
search: &search
  n_estimators: {low: 50, high: 400, log: true, simpler: low}
  learning_rate: {low: 0.05, high: 0.7, log: true}
  max_depth: {low: 1, high: 3, simpler: low}
variants:
  adaboost: {summary: AdaBoost on shallow trees from class-balanced weights, cost: 5}
  rusboost:
    summary: AdaBoost that undersamples non-defaults in each round
    estimator: credit_bench.models.RUSBoostClassifier
    params: {n_estimators: 300, learning_rate: 0.1, max_depth: 2}
    search: *search
    cost: 2
  smoteboost:
    summary: AdaBoost that adds synthetic defaults in each round
    estimator: credit_bench.models.SMOTEBoostClassifier
    params: {n_estimators: 200, learning_rate: 0.2, max_depth: 2}
    search: *search
    cost: 5
