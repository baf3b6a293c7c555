"""Stored models name our classes by module and name, so each released address must still open."""

import pickle
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from credit_bench.tracking.model_formats import MOVED_CLASSES, read_model

# All that the models of formats 1 to 3 name, with any bundled card, outcome, encoder or sampler.
RELEASED = [
    "catalog.boosters.CatBoost",
    "catalog.boosters.LightGBM",
    "catalog.boosters.XGBoost",
    "catalog.fitting.Member",
    "features.binning.Bins",
    "features.categories.Lookup",
    "features.encoders.Curve",
    "features.encoders.Scale",
    "features.encoders.Steps",
    "features.pairs.Pair",
    "features.preparation.Number",
    "features.preparation.Preparation",
    "features.preparation.Recipe",
    "features.recipe.Recipe",
    "learners.catboost.CatBoost",
    "learners.hazards.HazardMember",
    "learners.lightgbm.LightGBM",
    "learners.member.Member",
    "learners.regression.RateMember",
    "learners.xgboost.XGBoost",
    "models._bgeva.BGEVAClassifier",
    "models._boosting.AdaBoostClassifier",
    "models._boosting.RUSBoostClassifier",
    "models._boosting.SMOTEBoostClassifier",
    "models._forest.ForestClassifier",
    "models._forest.ForestRegressor",
    "models._glm.LogitClassifier",
    "models._glm.ProbitClassifier",
    "models._graphs.GraphModel",
    "models._lda.LDAClassifier",
    "models._networks.NetworkClassifier",
    "models._ordered.OrderedLogitClassifier",
    "models._rates.FractionalLogitRegressor",
    "models._rates.LeastSquaresRegressor",
    "models._rates.MeanRegressor",
    "models._rates.TobitRegressor",
    "models._rates.TwoStageRegressor",
    "models._risk.BaggedRiskClassifier",
    "models._scorecard.ScorecardClassifier",
    "models._splines.Spline",
    "models._trees.Trees",
]
V2_MODELS = Path(__file__).parent / "v2/models"


@pytest.mark.parametrize("address", RELEASED)
def test_a_released_address_leads_to_the_home_of_its_class(address):
    """A module that only happens to import the class does not count."""
    module, name = f"credit_bench.{address}".rsplit(".", 1)
    home = MOVED_CLASSES.get(f"{module}.{name}", module)
    assert getattr(import_module(home), name).__module__ == home


def test_a_pickle_with_the_old_addresses_gives_the_same_scores():
    model = read_model(V2_MODELS / "lightgbm_pairs/data/credit_bench")
    (part,) = model.description.parts
    members = model.unpack(part, model.files[0])
    content = pickle.dumps(members, protocol=2)  # it spells each address out on two lines
    for old, home in MOVED_CLASSES.items():
        module, name = old.rsplit(".", 1)
        content = content.replace(f"c{home}\n{name}\n".encode(), f"c{module}\n{name}\n".encode())
    with pytest.raises(ModuleNotFoundError, match="catalog"):
        pickle.loads(content)
    restored = model.unpack(part.model_copy(update={"stored_as": "pickle"}), content)
    rows = np.zeros((3, len(model.description.columns.names)))
    assert np.array_equal(restored[0].predict(rows), members[0].predict(rows))
