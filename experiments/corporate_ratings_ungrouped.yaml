# A mistake, made on purpose: corporate_ratings.yaml without its group, so that firms fall on both sides of a split.
name: corporate-ratings-ungrouped
data:
  path: ${CREDIT_BENCH_DATA}/corporate_rating.csv
  target: Rating
  grades: true
  group: none
  drop: [Symbol, Name, Date]
models: [ordered_logit, random_forest, lightgbm]
tuning: {trials: 4}
