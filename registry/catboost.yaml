estimator: catboost.CatBoostClassifier
prepare: trees
early_stopping: true
final: mean
monotone: monotone_constraints
params: {iterations: 2000, learning_rate: 0.08, depth: 6, l2_leaf_reg: 10.0, rsm: 0.5, border_count: 128, leaf_estimation_iterations: 1}
search:
  learning_rate: {low: 0.04, high: 0.2, log: true}
  depth: {low: 3, high: 7, simpler: low}
  l2_leaf_reg: {low: 1.0, high: 50.0, log: true, simpler: high}
cost: 6
variants:
  catboost: {summary: Gradient-boosted symmetric trees, grades: true, complexity: 4, standard: true}
  catboost_scaled:
    summary: CatBoost with defaults weighted by the class ratio
    weights: class_ratio
    params: {depth: 5, eval_metric: AUC}
    complexity: 4.1
