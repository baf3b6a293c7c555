# Rosciano (2025) on US agency ratings (Gewerc 2020). docs/studies.md says where to get the file.
name: corporate-ratings
data:
  path: ${CREDIT_BENCH_DATA}/corporate_rating.csv
  target: Rating
  grades: true
  group: Symbol
  drop: [Name, Date]
models: [ordered_logit, logit, lda, decision_tree, bagging, random_forest, xgboost, lightgbm, catboost, mlp, blend]
tuning: {trials: 4}
report:
  variable_groups:
    Liquidity: [currentRatio, quickRatio, cashRatio]
    Profitability: [netProfitMargin, pretaxProfitMargin, grossProfitMargin, operatingProfitMargin, returnOnAssets]
    Debt: [debtRatio, debtEquityRatio]
