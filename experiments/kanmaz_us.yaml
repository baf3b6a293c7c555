# Kanmaz (2023) on US listed firms (Lombardo et al. 2022): the RCS family against class-weighted boosters.
name: kanmaz-us
data:
  path: ${CREDIT_BENCH_DATA}/american_bankruptcy.csv
  target: status_label
  positive: failed
  group: company_name
  time: year
  event: last_row
  amount: X17
features: {scale_by: X10}
models:
  [xgboost_scaled, catboost_scaled, rusboost, smoteboost, "rcs_xgb?", "rcs_ada?", "rcs_ann?", "rcs_ann?_focal",
   rcs_xgb1_gnn, rcs_xgb1_gat]
tuning: {trials: 6, metric: lgd}
money: {baseline: xgboost_scaled}
