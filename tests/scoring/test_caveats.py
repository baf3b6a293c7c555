"""What a stored model warns of reaches those who use it through a query or an expected loss."""

import numpy as np
import yaml
from helpers import ROLES, panel, results_of
from loans import LOSS_ROLES, workouts

from credit_bench.config.settings import Reading
from credit_bench.data.findings import Findings
from credit_bench.outcomes.expected_loss import ExpectedLoss, LossTerms
from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.sql_query import header
from credit_bench.tracking.model_formats import FOLDER


def test_the_query_opens_with_the_models_warnings():
    model = results_of(panel(300), **ROLES)["logit"].model
    model.description.caveats = ["Its level may be off."]
    opening = header(Scorer(model), "sqlite", "firms", [], "rows.csv", "0")
    assert "-- WARNING: Its level may be off." in opening


def test_an_expected_loss_tells_the_warnings_of_its_model_of_loss_rates(tmp_path):
    loans = workouts(np.random.default_rng(0), 400).drop(columns="truth")
    rates = results_of(loans, models=["linear"], **LOSS_ROLES)["linear"].model
    rates.description.caveats = ["Its level may be off."]
    rates.write(tmp_path / "data" / FOLDER)
    (tmp_path / "MLmodel").write_text(yaml.safe_dump({"flavors": {}}))
    pds = Scorer(results_of(panel(300), **ROLES)["logit"].model)
    findings = Findings()
    ExpectedLoss(pds, LossTerms(str(tmp_path)), Reading(), findings)
    assert findings.messages("warning") == ["For the loss rate: Its level may be off."]
