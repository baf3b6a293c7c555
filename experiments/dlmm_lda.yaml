# De Laurentis, Maino and Molteni's (2010) Italian firms: a Gaussian copula code and leave-one-out LDA.
name: dlmm-lda
data:
  path: ${CREDIT_BENCH_DATA}/italian_firms.sav
  target: BADGOOD
  only:
    [ROE, EBITDAonSALES, ROI, ROA, EBITDAonVP, ROS, ASSETS_TURNOVER, INVENTORY_TURNOVER, RECEIVABLES_TURNOVER,
     RECEIVABLES_PERIOD, INVENTORY_PERIOD, PAYABLES_PERIOD, COMMERCIAL_WC_PERIOD, IEonEBITDA, NIEonEBITDA,
     IEonLIABLITIES, IEonFINANCIAL_DEBTS, EXTR_I_C_onCURRENT_INCOME, TAXESonGROSS_PROFIT, INTANGIBLESonTA,
     TRADE_RECEIVABLESonTA, INVENTORIESonTA, EQUITYonPERMANENT_CAPITAL, TRADE_PAYABLESonTL, DEBT_EQUITY_RATIO,
     CURRENT_RATIO, QUICK_RATIO, SALESonVP, SALESminusVConEBIT, ROAminusIEonTL, EBITDAonIE, EQUITYonLIABILITIES,
     DebtEquityTr, ROETr]
features: {missing: complete}
validation: {scheme: leave_one_out, holdout: 0}
models:
  - {model: lda, encoder: copula}
  - {model: lda_stepwise, encoder: copula}
  - {model: lda, encoder: none, name: lda_raw}
money: {cutoff_score: 0.5}  # equal priors
