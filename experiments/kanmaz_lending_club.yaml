# Kanmaz (2023) on Lending Club's loans of 2007 to 2011: the RCS family against class-weighted boosters.
name: kanmaz-lending-club
data:
  path: ${CREDIT_BENCH_DATA}/lending_club.csv
  target: loan_status
  positive: Charged Off
  amount: loan_amnt
models:
  [xgboost_scaled, catboost_scaled, rusboost, smoteboost, "rcs_xgb?", "rcs_ada?", "rcs_ann?", "rcs_ann?_focal",
   rcs_xgb1_gnn, rcs_xgb1_gat]
tuning: {trials: 6, metric: lgd}
money: {baseline: xgboost_scaled}
