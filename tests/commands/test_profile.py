import numpy as np
import pandas as pd
from helpers import FLAGS, ask, cli, panel
from pytest import approx
from scipy.stats import mannwhitneyu
from sklearn.metrics import roc_auc_score


def test_the_screening_table(tmp_path):
    firms = panel(1500).assign(**{"=twin": lambda frame: np.exp(frame["leverage"])})
    firms.to_csv(path := tmp_path / "firms.csv", index=False)
    found = ask("profile", path, *FLAGS, "--out", tmp_path / "table.csv")
    table, bad = pd.DataFrame(found["variables"]).set_index("variable"), firms["default"] == 1
    assert table.loc["leverage", "auc"] == approx(roc_auc_score(bad, firms["leverage"]))
    assert table.loc["leverage", "difference_p"] == approx(
        mannwhitneyu(firms["leverage"][bad], firms["leverage"][~bad]).pvalue
    )
    assert tuple(table.loc["leverage", ["partner", "correlation"]]) == ("=twin", approx(1))
    assert table.loc["return_on_assets", "monotonicity"] < -0.8
    assert table.loc["interest_cover", "missing"] == approx(firms["interest_cover"].isna().mean())
    assert {line["level"]: line["default_rate"] for line in found["categories"]} == approx(
        dict(bad.groupby(firms["sector"]).mean())
    )
    assert "'=twin" in list(pd.read_csv(tmp_path / "table.csv")["variable"])
    assert (
        max(
            map(len, cli("profile", path, *FLAGS, "--out", tmp_path / "page.html").out.splitlines())
        )
        <= 100
    )
    assert "Construction" in (tmp_path / "page.html").read_text()


def test_the_italian_ratios_match_the_published_aucs(public_data):
    found = ask("profile", public_data / "italian_firms.sav", "--target=BADGOOD")
    aucs = {line["variable"]: line["auc"] for line in found["variables"]}
    assert (aucs["ROE"], aucs["DebtEquityTr"]) == approx((0.593, 0.667), abs=0.001)
