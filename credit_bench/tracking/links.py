"""Gives the addresses of MLflow's own pages, and the Markdown links that lead there."""

from typing import NamedTuple, Self

from mlflow.entities import Run

# Without it, a browser that is new to MLflow shows the pages for language models.
_FOR_TRAINING = "workflowType=machine_learning"
_VIEW_PREFIX = "credit-bench-"  # the script of `server` knows our views by it


class RunPages(NamedTuple):
    """The pages of one run. Their addresses name no host, so they hold on any server."""

    experiment_id: str
    run_id: str

    @classmethod
    def of(cls, run: Run) -> Self:
        return cls(run.info.experiment_id, run.info.run_id)

    @property
    def view_key(self) -> str:
        return f"{_VIEW_PREFIX}{self.run_id}"

    @property
    def overview(self) -> str:
        return f"{self._runs}/{self.run_id}?{_FOR_TRAINING}"

    @property
    def leaderboard(self) -> str:
        return f"{self._runs}?{_FOR_TRAINING}&viewStateShareKey={self.view_key}"

    @property
    def report(self) -> str:
        return self.file("report.html")

    def file(self, name: str) -> str:
        return f"{self._runs}/{self.run_id}/artifacts/{name}?{_FOR_TRAINING}"

    @property
    def _runs(self) -> str:
        return f"#/experiments/{self.experiment_id}/runs"


def results_of(pages: RunPages) -> dict[str, str]:
    """Gives the links to what a benchmark or a suite has found, each under its words."""
    return {"the leaderboard": pages.leaderboard, "the report": pages.report}


def see(links: dict[str, str]) -> str:
    """Writes a sentence that leads to each address. The words hold no user's text."""
    # A comma is part of its link, so that a version's report leaves out both.
    commas = [","] * (len(links) - 2) + ["", ""]
    written = [
        f"[{words}{comma}]({address})"
        for (words, address), comma in zip(links.items(), commas, strict=False)
    ]
    if len(written) > 1:
        written.insert(-1, "and")
    return f"See {' '.join(written)}." if written else ""
