estimator: credit_bench.models.BaggedRiskClassifier
prepare: linear
variants:
  bagged_logit:
    summary: The median of 100 logits on balanced sub-samples
    params: {class_ratio: 1.0}
    search: {class_ratio: {low: 0.5, high: 4.0, log: true}}
    complexity: 2.5
    cost: 1.5
  gnn: &graph
    summary: The median of 10 graph networks; stores training rows
    params: {source: gnn, neighbours: 10}
    search: {neighbours: {low: 5, high: 30, log: true}}
    needs: [jax, optax]
    extra: neural
    complexity: 6
    cost: 20
  gat:
    <<: *graph
    summary: The median of 10 attention networks; stores training rows
    params: {source: gat, neighbours: 10}
