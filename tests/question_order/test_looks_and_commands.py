import json
from contextlib import closing

import pytest
from typer.testing import CliRunner

from app.analysis.report.document import REHEARSAL
from app.cli.main import cli
from app.errors import Forbidden, Invalid
from app.question_order.series import QUESTION_ORDER
from app.question_order.simulation import simulate_visitors
from app.reports import looks
from app.reports.jobs import LookRunner
from app.reports.models import Look
from app.study.loader import load_study
from tests.support.browser import assert_accessible, desktop_page
from tests.support.processes import served, wait_until
from tests.support.staff import sign_in, sign_in_browser
from tests.support.survey import Guest, edit, rows, wait
from tests.support.trial import SECRET, Trial


def run(trial, *arguments, mode="rehearsal"):
    settings = {
        "COACH_DATABASE_URL": trial.settings.database_url,
        "COACH_MODE": mode,
        "COACH_SECRET_KEY": SECRET,
    }
    return CliRunner(env=settings).invoke(cli, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    """Asking about last week first raises the AUDIT-C."""
    with closing(Trial(f"sqlite:///{tmp_path_factory.mktemp('order')}/trial.db")) as trial:
        effect = ("--effect", "recent_drinking:audit_c_total=0.8")
        assert "interim looks: 3" in run(trial, "simulate-question-order", "--visitors", 220, *effect).stdout
        yield trial


@pytest.mark.slow
def test_a_planted_order_effect_is_found(played, tmp_path):
    assert run(played, "analyse", "question-order", "--out", tmp_path).exit_code == 0
    results = json.loads((tmp_path / "results.json").read_text())
    found = {(row["cluster"], row["outcome"]): row for row in results["verdicts"]}
    planted = found["recent_drinking", "audit_c_total"]
    assert (len(found), planted["verdict"]) == (30, "effect")
    assert planted["median"] > 0.5
    assert planted["p_value"] < 0.001
    for part in ("first_answers", "imputed"):
        assert results[part]["audit_c_total"]["terms"]["recent_drinking"]["p_positive"] > 0.999
    untouched = [row for (cluster, _), row in found.items() if cluster != "recent_drinking"]
    assert sum(row["verdict"] == "effect" for row in untouched) <= 4
    assert results["completers"] == sum(row["completed"] for row in rows(played))
    report = (tmp_path / "report.html").read_text()
    for words in ("Interactions", "Abandonment", "Time spent", "Further reading", "stand-in wording"):
        assert words in report


def test_looks_are_stored_every_fifty_completers_and_repeat_exactly(played, tmp_path):
    with played.service.read() as tx:
        assert (looks.finished(tx), looks.finished(tx, QUESTION_ORDER)) == ([], [50, 100, 150])
        assert looks.look_at(tx, 100, QUESTION_ORDER).result["completers"] == 100
    again = run(played, "analyse", "question-order", "--look", 100, "--out", tmp_path)
    assert (again.exit_code, again.stderr) == (0, "Every figure is as stored.\n")


def test_only_the_statistician_sees_them(played, tmp_path):
    board = sign_in(played, "statistician").get("/staff/interim").follow("main a[href$=question-order]")
    assert "look at 150 completers" in board.text
    assert len(board.html.select(".verdict")) == 30
    assert "interim look" in board.follow("a[href$='report.html']").response.text
    assert sign_in(played, "researcher").get(board.path).status == 403
    with pytest.raises(Forbidden):
        run(played, "analyse", "question-order", "--role", "researcher", "--out", tmp_path)


@pytest.mark.browser
@pytest.mark.slow
def test_the_board_and_its_report_are_accessible(played, browser):
    with served(played.client.app) as address:
        page = sign_in_browser(desktop_page(browser), address, played, "statistician")
        page.goto(f"{address}/staff/interim/question-order")
        assert_accessible(page)
    with played.service.read() as tx:
        page = desktop_page(browser)
        page.set_content(looks.look_at(tx, 150, QUESTION_ORDER).report)
    assert_accessible(page)


@pytest.mark.slow
def test_a_worker_takes_a_look_of_those_who_had_finished_by_then(make_trial, database_url, study_folder):
    edit(study_folder / "question_order/analysis.toml", "every = 50", "every = 2")
    trial = make_trial(database_url, study=load_study(study_folder))
    for _ in range(3):
        Guest(trial).finish()
        wait(trial, minutes=1)
    runner = LookRunner(trial.service, QUESTION_ORDER)
    wait_until(lambda: not runner.tick())
    assert [(look.series, look.failure) for look in trial.rows(Look)] == [("question_order", None)]
    with trial.service.read() as tx:
        result = looks.look_at(tx, 2, QUESTION_ORDER).result
    assert (result["completers"], result["counts"]["no verdict"]) == (2, 30)
    assert "too few people" in sign_in(trial, "statistician").get("/staff/interim/question-order").text


def test_the_same_seed_gives_the_same_visitors(make_trial):
    def visitors(seed):
        simulate_visitors((trial := make_trial()).service, people=6, seed=seed, effects={})
        return sorted(repr(row | {"visitor_id": None}) for row in rows(trial))

    assert visitors(1) == visitors(1) != visitors(2)


def test_with_nobody_yet_the_report_says_why_there_is_no_estimate(trial, tmp_path):
    assert run(trial, "analyse", "question-order", "--out", tmp_path).exit_code == 0
    report = (tmp_path / "report.html").read_text()
    assert "too few people" in report and REHEARSAL in report


def test_the_simulator_refuses_a_live_trial_and_an_impossible_effect(trial):
    with pytest.raises(Forbidden, match="only a rehearsal"):
        run(trial, "simulate-question-order", mode="live")
    with pytest.raises(Invalid, match="can be asked before injury"):
        run(trial, "simulate-question-order", "--effect", "problems:injury=1")
    assert rows(trial) == []
