import pytest
from helpers import FLAGS, ask, cli, panel, refused, write_plugin

from credit_bench.commands.project import translate


@pytest.fixture(scope="module", autouse=True)
def files(desk):
    firms = panel(300)
    firms = firms.assign(
        one=1,
        state=firms.index % 3,
        code=firms["default"] + 1,
        rare=firms.index < 2,
        gaps=firms["interest_cover"] / 1e3,
    )
    firms.to_csv("firms.csv", index=False)
    (desk.folder / "typo.yaml").write_text("tuning: {trails: 3}")
    (desk.folder / "future.yaml").write_text("format: 99")
    (desk.folder / "empty.csv").write_text("")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--data=firm.csv --target=default", "Did you mean 'firms.csv'"),
        ("--data=empty.csv --target=default", "empty"),
        ("--data=firms.csv", "--target"),
        ("--target=bad", "--data"),
        ("--data=firms.csv --target=defualt", "Did you mean 'default'"),
        ("--data=firms.csv --target=one", "has 1 value"),
        ("--data=firms.csv --target=state", "--negative"),
        ("--data=firms.csv --target=code", "--positive"),
        ("--data=firms.csv --target=rare", "at least 5 borrowers"),
        ("--data=firms.csv --target=default --incumbent=gaps", "no PD on"),
        ("--data=firms.csv --target=default --incumbent=exposure", "between 0 and 1"),
        ("--data=firms.csv --target=state --grades --models=bgeva", "ordered_logit"),
        ("--models=xgbost", "Did you mean 'xgboost'"),
        ("--metric=acu", "Did you mean 'auc'"),
        ("--trials=-1", "trials"),
        ("--registry=nowhere", "no model cards"),
        ("typo.yaml", "Did you mean 'trials'"),
        ("future.yaml", "format version 99"),
        ("firms.csv", "--data"),
    ],
)
def test_bad_input_exits_2_and_leaves_no_run(desk, flags, words):
    assert words in refused("run", *flags.split())
    assert desk.runs() == []


def test_reading_commands_need_a_benchmark(desk):
    assert "credit-bench run" in refused("leaderboard")
    assert "credit-bench run" in refused("ui")


def test_a_deleted_experiment_is_named(fresh_desk):
    fresh_desk.client.delete_experiment(fresh_desk.client.create_experiment("demo-simulated"))
    assert "restore" in refused("run")


@pytest.mark.slow
def test_no_finished_model_exits_1(fresh_desk):
    panel(300).to_csv("firms.csv", index=False)
    answer = cli(
        "run",
        "--data=firms.csv",
        *FLAGS,
        "--models=dies",
        "--registry",
        write_plugin(fresh_desk.folder / "cards", "dies", "os._exit(3)"),
    )
    assert answer.code == 1 and "worker died" in answer.out
    assert {run.info.status for run in fresh_desk.runs()} == {"FAILED"}


def test_models_are_listed():
    names = {card["name"] for card in ask("models")}
    assert {"logit", "bgeva", "rcs_ann3_focal_gat", "ordered_logit", "blend"} <= names
    assert sum(name.startswith("rcs_") for name in names) == 30
    assert max(map(len, cli("models").out.splitlines())) <= 100


def test_mlflow_runs_parameters_become_flags(tmp_path):
    passed = [
        "--experiment",
        str(tmp_path),
        "--data",
        "my file.csv",
        "--holdout_column",
        "h",
        "--grades",
        "true",
        "--resume",
        "false",
    ]
    assert translate(passed) == ["run", "--data=my file.csv", "--holdout-column=h", "--grades"]
