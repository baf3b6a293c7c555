"""What a stored model warns of reaches those who use it through a query or an expected loss."""

import numpy as np
from helpers import ROLES, ask, panel, results_of
from loans import LOSS_ROLES, workouts

from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.sql_query import header
from credit_bench.tracking.flavour import save_model


def test_the_query_opens_with_the_models_warnings():
    model = results_of(panel(300), **ROLES)["logit"].model
    model.description.caveats = ["Its level may be off."]
    opening = header(Scorer(model), "sqlite", "firms", [], "rows.csv", "0")
    assert "-- WARNING: Its level may be off." in opening


def test_an_expected_loss_tells_the_warnings_of_its_model_of_loss_rates(tmp_path):
    loans = workouts(np.random.default_rng(0), 400).drop(columns="truth")
    rates = results_of(loans, models=["linear"], **LOSS_ROLES)["linear"].model
    rates.description.caveats = ["Its level may be off."]
    save_model(rates, tmp_path / "rates")
    save_model(results_of(panel(300), **ROLES)["logit"].model, tmp_path / "pds")
    book = panel(300).head(100).join(loans[["ltv", "income", "noise", "region"]])
    book.to_csv(tmp_path / "book.csv", index=False)
    models = ["--model", tmp_path / "pds", "--loss-rate", tmp_path / "rates"]
    scored = ask("score", tmp_path / "book.csv", *models, "--out", tmp_path / "scores.csv")
    assert scored["warnings"].count("For the loss rate: Its level may be off.") == 1
