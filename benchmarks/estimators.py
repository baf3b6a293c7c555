"""Our estimators against the libraries', on 70,000 simulated rows by 20 columns. About a minute."""

import resource

import numpy as np
from common import timed
from imblearn.ensemble import RUSBoostClassifier
from scipy.special import expit
from sklearn.ensemble import AdaBoostClassifier

from credit_bench import metrics, models

ROUNDS = 50
rng = np.random.default_rng(0)
table = rng.normal(size=(140_000, 20))
flags = rng.random(len(table)) < expit(-5.2 + table[:, :4] @ [1, -0.8, 0.6, 0.4] + 0.4 * table[:, 4] ** 2)
x, y, later_x, later_y = table[:70_000], flags[:70_000], table[70_000:], flags[70_000:]
models.AdaBoostClassifier(2).fit(x[:500], y[:500]).predict(x[:5])  # loads the compiled code


def per_round(model: object, rounds: str) -> tuple[float, float]:
    seconds, fitted = timed(lambda: model.fit(x, y))
    kept = getattr(fitted, rounds)
    return seconds / (kept if isinstance(kept, int) else len(kept)), metrics.auc(
        later_y, fitted.predict_proba(later_x)[:, 1]
    )


for ours, theirs in ((models.AdaBoostClassifier, AdaBoostClassifier), (models.RUSBoostClassifier, RUSBoostClassifier)):
    fast, auc = per_round(ours(ROUNDS, learning_rate=0.5, max_depth=1, random_state=0), "n_estimators_")
    slow, other = per_round(theirs(n_estimators=ROUNDS, learning_rate=0.5, random_state=0), "estimators_")
    print(f"{ours.__name__}: {slow / fast:.0f} times faster per round, at AUC {auc:.4f} against {other:.4f}")
alike = per_round(models.AdaBoostClassifier(ROUNDS, 0.5, max_depth=1, balanced=False), "n_estimators_")[1]
print(f"Ours start from balanced classes. From scikit-learn's uniform start, our AdaBoost has AUC {alike:.4f}")
print(f"BGEVA with 9 smooths: {timed(lambda: models.BGEVAClassifier(smooth=range(9)).fit(x, y))[0]:.1f} s")
print(
    "RCS stage one with 100 logits:"
    f" {timed(lambda: models.RCSClassifier(n_models=100).first_stage(x, y.astype(int), None))[0]:.1f} s"
)
for model in (
    models.BGEVAClassifier(),
    models.ForestClassifier(),
    models.SMOTEBoostClassifier(),
    models.RCSClassifier("ann", source="gat"),
):
    print(f"{model}: {timed(lambda model=model: model.fit(x, y))[0]:.1f} s")
print(f"Peak memory of all of these: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
