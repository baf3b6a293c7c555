# Kanmaz (2023) on Taiwanese cards (Yeh and Lien 2009): the RCS family against class-weighted boosters.
name: kanmaz-taiwan
data:
  path: ${CREDIT_BENCH_DATA}/UCI_Credit_Card.csv
  target: default.payment.next.month
  amount: LIMIT_BAL
models:
  [xgboost_scaled, catboost_scaled, rusboost, smoteboost, "rcs_xgb?", "rcs_ada?", "rcs_ann?", "rcs_ann?_focal",
   rcs_xgb1_gnn, rcs_xgb1_gat]
tuning: {trials: 6, metric: lgd}
money: {baseline: xgboost_scaled}
