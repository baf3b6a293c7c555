# OeNB ILAB (2026) on US listed firms (Lombardo et al. 2022): three searches at equal trials, and the 1-SE rule.
name: oenb-search
data:
  path: ${CREDIT_BENCH_DATA}/american_bankruptcy.csv
  target: status_label
  positive: failed
  group: company_name
  time: year
  event: last_row
  amount: X17
features:
  rules: [X1 <= X10, X5 + X7 <= X1, X11 + X14 <= X17, X9 >= 0]
  tolerance: 1
  ratios: {current_ratio: X1 / X14, ebit_margin: X12 / X9}
  scale_by: X10
models:
  - {model: xgboost_scaled, name: bayes, encoder: rank_gauss, method: bayes}
  - {model: xgboost_scaled, name: random, encoder: rank_gauss, method: random}
  - {model: xgboost_scaled, name: grid, encoder: rank_gauss, method: grid}
  - {model: xgboost_scaled, name: bayes_one_se, encoder: rank_gauss, method: bayes, one_se: true}
tuning: {trials: 20, prune: false}
