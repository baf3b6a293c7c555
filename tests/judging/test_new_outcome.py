"""The manual's recipe for a new outcome works as it is written, with no change to the package."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import COMMAND, ROOT, ask, refused
from pytest import approx

PAGE = (ROOT / "docs/outcomes.md").read_text("utf-8")


@pytest.fixture
def installed(fresh_desk, monkeypatch):
    """Installs the page's module under the page's entry point, as pip would."""
    site = fresh_desk.folder / "site"
    (site / "drawn-1.dist-info").mkdir(parents=True)
    (site / "drawn.py").write_text(re.search(r"(?s)```python\n(.*?)```", PAGE)[1], "utf-8")
    group, name, module = re.search(r'entry-points."(.*)"]\n(\w+) = "(\w+)"', PAGE).groups()
    (site / "drawn-1.dist-info/entry_points.txt").write_text(f"[{group}]\n{name} = {module}\n")
    (site / "drawn-1.dist-info/METADATA").write_text("Name: drawn\nVersion: 1\n")
    monkeypatch.syspath_prepend(site)
    yield site
    sys.modules.pop("drawn", None)


def credit_lines(seed, higher_by=0.0):
    """Simulated lines, whose drawn share is a straight line with an error of 0.05."""
    rng = np.random.default_rng(seed)
    lines = pd.DataFrame(rng.normal(size=(600, 2)), columns=["usage", "noise"])
    truth = 0.4 + 0.1 * lines["usage"]
    return lines.assign(drawn=truth + higher_by + rng.normal(0, 0.05, 600)), truth


def test_a_new_outcome_has_a_whole_life(installed, fresh_desk):
    credit_lines(0)[0].to_csv("lines.csv", index=False)
    reading = ["--data=lines.csv", "--target=drawn", "--outcome=drawn"]
    run = ask("run", *reading, "--models=mean_loss,linear", "--trials=0")
    best, baseline = run["leaderboard"]
    assert (best["model"], run["metric"], baseline["tied"]) == ("linear", "mse", False)
    assert best["cv_mse"] == approx(0.05**2, rel=0.2)
    assert best["cv_r2"] == approx(1 - 0.05**2 / (0.05**2 + 0.1**2), abs=0.04)
    report = fresh_desk.artifact(run["run_id"], "report.html").read_text()
    assert "mean drawn share" in report and not re.search("could not be (drawn|computed):", report)
    assert fresh_desk.artifact(best["run_id"], "charts.png").stat().st_size

    model = f"--model={ask('promote')['uri']}"
    later, truth = credit_lines(1)
    later.to_csv("later.csv", index=False)
    ask("score", "later.csv", model, "--reasons=1", "--out=scores.csv")
    assert (pd.read_csv("scores.csv")["drawn_share"] - truth).abs().mean() < 0.015
    assert ask("backtest", "later.csv", model, "--out=later.html")["light"] == "green"
    credit_lines(2, higher_by=0.15)[0].to_csv("worse.csv", index=False)
    assert ask("backtest", "worse.csv", model)["light"] == "red"
    assert "does not take what predicts drawn shares" in refused("export", model, "--out=a.sql")
    assert "It has no level to move" in refused("calibrate", model, "--floor=0.1")

    # This process does not have the plug-in.
    scoring = [*COMMAND, "score", "later.csv", model, "--out=none.csv"]
    elsewhere = subprocess.run(scoring, capture_output=True, text=True)
    assert elsewhere.returncode == 2 and "install the plug-in" in elsewhere.stderr


def test_a_new_outcome_is_asked_about_a_label_that_repeats(installed):
    lines = credit_lines(0)[0].rename_axis("line_id").reset_index()
    panel = pd.concat([lines.assign(year=year, noise=lines["noise"] + year) for year in (1, 2, 3)])
    panel.to_csv("panel.csv", index=False)
    flags = ["--target=drawn", "--outcome=drawn", "--group=line_id", "--time=year"]
    assert "--event row" in refused("run", "--data=panel.csv", *flags)
