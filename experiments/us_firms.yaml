# US listed firms, 1999 to 2018 (Lombardo et al. 2022, CC BY 4.0). docs/studies.md says where to get the file.
name: us-firms
data:
  path: ${CREDIT_BENCH_DATA}/american_bankruptcy.csv
  target: status_label
  positive: failed
  group: company_name
  time: year
  event: last_row
  amount: X17
  labels:
    X1: Current assets
    X2: Cost of goods sold
    X3: Depreciation
    X4: EBITDA
    X5: Inventory
    X6: Net income
    X7: Receivables
    X8: Market value
    X9: Net sales
    X10: Total assets
    X11: Long-term debt
    X12: EBIT
    X13: Gross profit
    X14: Current liabilities
    X15: Retained earnings
    X16: Revenue
    X17: Total liabilities
    X18: Operating expenses
features: {scale_by: X10}
models: [logit, probit, bgeva, scorecard, random_forest, rusboost, xgboost_scaled, lightgbm, catboost, rcs_xgb1, blend]
tuning: {trials: 8}
money: {baseline: xgboost_scaled}
