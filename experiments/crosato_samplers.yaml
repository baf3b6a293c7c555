# Crosato, Liberati and Repetto (2023) on Polish firms (Zięba, Tomczak and Tomczak 2016): five models, each sampler.
name: crosato-samplers
data:
  path: ${CREDIT_BENCH_DATA}/5year.arff
  target: class
  drop: [Attr21]  # its being missing gives the label away
features: {max_correlation: 0.9}
validation: {scheme: monte_carlo, repeats: 5}
models:
  - logit
  - {model: logit, sampling: undersample}
  - {model: logit, sampling: oversample}
  - {model: logit, sampling: smote}
  - {model: logit, sampling: robrose}
  - probit
  - {model: probit, sampling: undersample}
  - {model: probit, sampling: oversample}
  - {model: probit, sampling: smote}
  - {model: probit, sampling: robrose}
  - bgeva
  - {model: bgeva, sampling: undersample}
  - {model: bgeva, sampling: oversample}
  - {model: bgeva, sampling: smote}
  - {model: bgeva, sampling: robrose}
  - xgboost
  - {model: xgboost, sampling: undersample}
  - {model: xgboost, sampling: oversample}
  - {model: xgboost, sampling: smote}
  - {model: xgboost, sampling: robrose}
  - mlp
  - {model: mlp, sampling: undersample}
  - {model: mlp, sampling: oversample}
  - {model: mlp, sampling: smote}
  - {model: mlp, sampling: robrose}
tuning: {trials: 3}
report:
  explain: [logit_undersample, probit_undersample, bgeva_undersample, xgboost_undersample, mlp_undersample]
