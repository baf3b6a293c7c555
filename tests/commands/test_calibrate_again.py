"""A version that `calibrate` has made can be calibrated again."""

from helpers import ask


def test_loss_rates_take_a_long_run_level_after_an_earlier_calibration(fresh_desk, copy_benchmark):
    copy_benchmark(fresh_desk, "loss_rate")
    ask("promote")
    first = ask("calibrate", "--model=models:/firms@champion", "--floor=0.01")
    second = ask("calibrate", "--model", first["uri"], "--long-run-rate=auto")
    assert second["parent"] == first["uri"] and second["floor"] == 0.01
    assert 0 < second["long_run_rate"] < 1
