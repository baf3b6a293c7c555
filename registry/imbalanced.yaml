prepare: dense
variants:
  balanced_random_forest:
    summary: imbalanced-learn's forest, each tree on a balanced sample
    estimator: imblearn.ensemble.BalancedRandomForestClassifier
    params: {n_estimators: 200, min_samples_leaf: 5}
    search:
      min_samples_leaf: {low: 1, high: 50, log: true, simpler: high}
    complexity: 3.5
    cost: 8
  easy_ensemble:
    summary: imbalanced-learn's bag of AdaBoosts, each on a balanced sample
    estimator: imblearn.ensemble.EasyEnsembleClassifier
    params: {n_estimators: 10}
    search:
      n_estimators: {low: 5, high: 20, log: true, simpler: low}
    complexity: 3.6
    cost: 12
