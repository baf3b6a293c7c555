"""Shows that this checkout gives the answers of an earlier commit, as a redesign must.

    python benchmarks/same_answers.py --against COMMIT [--keep FOLDER] [PART ...]

The parts are the demo, the US experiment in two schemes, the experiments on ratings, losses and
lifetimes, and each outcome's whole life on a small simulated panel. Predictions must be equal to
the last bit. JSON, scores and queries must be equal but for ids and times. Differences in the
terminal's text and in pages are listed too, but do not fail, since a layout is no answer.
With `--keep`, the earlier commit's answers are worked out once and kept in that folder.
"""

import argparse
import contextlib
import difflib
import io
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import credit_bench
from credit_bench.data.simulate import simulate_panel

ROOT = Path(__file__).parents[1].absolute()
EXPERIMENTS = {
    "demo": ["demo.yaml"],
    "us": ["us_firms.yaml"],
    "us_out_of_time": ["us_firms.yaml", "--scheme=out_of_time"],
    "ratings": ["corporate_ratings.yaml"],
    "losses": ["mortgage_losses.yaml"],
    "lifetimes": ["mortgage_lifetime.yaml"],
}
LIVES = {
    "life_default": "--target=default --protected=sector --models=logit,scorecard,lightgbm,blend",
    "life_grades": "--target=rating --outcome=grades --models=logit,lightgbm",
    "life_loss_rate": "--target=lost --outcome=loss_rate --models=fractional_logit,lightgbm,blend",
    "life_lifetime": "--target=default --outcome=lifetime --horizon=3 --models=logit,lightgbm",
}
VARYING = [
    r"\b(m-)?[0-9a-f]{32}\b|(?<=bench ui )\w{8}|(?<=bench report )\w{8}|(?<=bench promote )\w{8}",
    r'(?<=seconds": )[0-9.e-]+',
    r"\d{4}-\d\d-\d\d( \d\d:\d\d)?",
    r"(?s)<h3>Chosen settings.*?</table>",  # it holds seconds
    r"(?s)<script>.*?</script>|<style>.*?</style>",
]


class Answers:
    """Runs commands in this process, and writes down what they give."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.count = 0

    def keep(self, name: str, text: str) -> None:
        for pattern in VARYING:
            text = re.sub(pattern, "_", text)
        self.count += 1
        (self.folder / f"{self.count:02}_{name}").write_text(text.replace(str(Path.cwd()), "."))

    def command(self, *arguments: Any) -> str:
        sys.argv = ["credit-bench", *map(str, arguments)]
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            try:
                runpy.run_module("credit_bench", run_name="__main__")
            except SystemExit as ended:
                messages = re.findall(r"(?m)^(?:Error|Warning|Note): .*", err.getvalue())
                self.keep(
                    f"{arguments[0]}.txt", "\n".join([str(ended.code), out.getvalue(), *messages])
                )
        for flag in arguments:
            written = Path(str(flag).removeprefix("--out="))
            if str(flag).startswith("--out=") and written.is_file():
                self.keep(written.name, written.read_text())
        return out.getvalue()

    def benchmark(self, *arguments: Any) -> None:
        document = json.loads(self.command("run", *arguments, "--json"))
        result = credit_bench.load_run()
        for line in document["leaderboard"]:
            exact = result.predictions(line["model"]).to_csv(float_format="%.17g")
            self.keep(f"{line['model']}.csv", exact)
        self.command("leaderboard")
        self.command("report", "--out=report.html")


def write_panel() -> None:
    """Simulated firms with a label of each kind, in earlier and later years."""
    firms = simulate_panel(900, seed=1)
    rng = np.random.default_rng(0)
    risk = firms["leverage"].rank(pct=True).fillna(0.5) + rng.normal(0, 0.3, len(firms))
    firms["rating"] = pd.qcut(risk, 4, ["AA", "A", "BBB", "BB"])
    firms["lost"] = risk.clip(0, 1).round(3)
    is_later = firms["year"] > firms["year"].max() - 4
    firms[~is_later].to_csv("earlier.csv", index=False)
    firms[is_later].to_csv("later.csv", index=False)


def live(answers: Answers, flags: list[str]) -> None:
    """A model's life. What an outcome does not support must be refused in the same words."""
    write_panel()
    others = {"default", "rating", "lost"} - {flags[0].removeprefix("--target=")}
    roles = [
        "--group=firm_id",
        "--time=year",
        "--amount=exposure",
        f"--drop={','.join(sorted(others))}",
    ]
    reading = [flag for flag in flags if not flag.startswith(("--models", "--protected"))]
    answers.command("profile", "earlier.csv", *reading, *roles, "--out=profile.html")
    answers.benchmark("--data=earlier.csv", *flags, *roles, "--trials=2", "--name=firms")
    answers.command("promote", "--force")
    model = "--model=models:/firms@champion"
    loss = "--loss-rate=0.4" if "--target=default" in flags else "--keep=year"
    answers.command("score", "later.csv", model, "--reasons=2", loss, "--out=scores.csv")
    answers.command("export", model, "--out=model.sql")
    answers.command("backtest", "later.csv", model, "--out=backtest.html")
    answers.command("backtest", "later.csv", model, "--json")
    answers.command("calibrate", model, "--data=later.csv", "--confirm")
    answers.command("calibrate", model, "--long-run-rate=auto", "--floor=0.001", "--json")
    answers.command("report", model, "--out=version.html")
    answers.command("run", "--data=earlier.csv", *flags, *roles, "--trials=0", "--name=firms")
    answers.command("promote", "--data=later.csv", "--json")


def write_answers(part: str, folder: Path) -> None:
    if part in LIVES:
        live(Answers(folder), LIVES[part].split())
    else:
        file, *flags = EXPERIMENTS[part]
        Answers(folder).benchmark(ROOT / "experiments" / file, *flags)


def answers_of(code: Path, part: str, folder: Path) -> dict[str, str]:
    """Runs one part with the given code, in a process and a store of its own."""
    if not folder.exists():
        with tempfile.TemporaryDirectory() as desk, tempfile.TemporaryDirectory() as found:
            store = f"sqlite:///{desk}/mlflow.db"
            environment = os.environ | {"PYTHONPATH": str(code), "MLFLOW_TRACKING_URI": store}
            command = [sys.executable, Path(__file__).absolute(), part, f"--write={found}"]
            subprocess.run(command, cwd=desk, env=environment, check=True)
            shutil.copytree(found, folder)
    return {path.name: path.read_text() for path in sorted(folder.iterdir())}


def is_layout(name: str, text: str) -> bool:
    """Tells a page or the terminal's text from the answers, among which is what --json prints."""
    return name.endswith(".html") or (name.endswith(".txt") and '\n "' not in text)


def differences(name: str, old: str, new: str) -> list[str]:
    lines = difflib.unified_diff(old.splitlines()[:5000], new.splitlines()[:5000], n=0)
    return [f"  {name} differs", *(f"    {line[:240]}" for line in list(lines)[2:12])]


def report(part: str, before: dict[str, str], after: dict[str, str]) -> list[str]:
    """Prints what differs in one part, and gives the names of the answers that do."""
    names = sorted(before.keys() | after.keys())
    unlike = [name for name in names if before.get(name) != after.get(name)]
    answers = [name for name in names if not is_layout(name, before.get(name, ""))]
    changed = [name for name in unlike if name in answers]
    print(f"{part}: {len(changed)} of {len(answers)} answers differ", flush=True)
    for name in unlike:
        print(*differences(name, before.get(name, ""), after.get(name, "")), sep="\n")
    return changed


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=[*LIVES, *EXPERIMENTS])
    parser.add_argument("--against", default="HEAD")
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write:
        write_answers(arguments.parts[0], arguments.write)
        return
    differing = []
    with tempfile.TemporaryDirectory() as scratch:
        earlier = Path(scratch, "code")
        subprocess.run(["git", "clone", "--quiet", ROOT, earlier], check=True)
        subprocess.run(["git", "checkout", "--quiet", arguments.against], cwd=earlier, check=True)
        kept = (arguments.keep or Path(scratch)) / arguments.against
        for part in arguments.parts:
            before = answers_of(earlier, part, kept / part)
            after = answers_of(ROOT, part, Path(scratch, "now", part))
            differing += report(part, before, after)
    sys.exit(bool(differing))


if __name__ == "__main__":
    main()
