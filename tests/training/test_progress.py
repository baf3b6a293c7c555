"""A log has no live line, so it gets the status whenever it has been silent for long."""

from helpers import wait_for

from credit_bench.training.progress import Progress


def test_a_log_hears_of_a_long_fit_before_it_ends(monkeypatch, capsys):
    monkeypatch.setattr("credit_bench.training.progress._LOG_SECONDS", 0.05)
    with Progress() as progress:
        progress.plan({"slow": (1, 1.0)})
        wait_for(lambda: "0 of 1 models done" in capsys.readouterr().err)
