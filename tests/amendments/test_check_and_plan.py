"""What `coach check` finds in a folder that still starts, and how reports name an amended plan."""

import pytest

from app.access.roles import Actor, Role
from app.amendments.plan_departures import plan_departures
from app.analysis.report.final import final_document
from app.cli import setup
from app.errors import Misconfigured
from app.reports import analyses
from app.study.loader import BUNDLED, load_study
from tests.amendments.test_amendments import FORMS, STUDY, amend
from tests.support.trial import rehearsal_settings


@pytest.fixture
def check(study_folder, monkeypatch):
    settings = rehearsal_settings(f"sqlite:///{study_folder}/none.db", study_dir=study_folder)
    monkeypatch.setattr(setup, "current_settings", lambda: settings)
    return setup.check


@pytest.mark.parametrize(
    ("file", "key", "table"),
    [
        (FORMS, "question", "items.age"),
        (FORMS, "hint", "items.sugary_drinks"),
        (FORMS, "label", "items.sex"),
        (FORMS, "caption", "items.sugary_drinks"),
        (FORMS, "unit", "items.age"),
        (FORMS, "low", "items.knowhow"),
        (FORMS, "title", "pages.about_you"),
        ("question_order/questionnaires.toml", "question", "items."),
    ],
)
def test_a_placeholder_that_cannot_be_filled_in_fails_the_check(study_folder, check, file, key, table):
    amend(study_folder, file, (f'{key}.sv = "', f'{key}.sv = "{{{{ years }}}} ', f"[{table}"))
    with pytest.raises(Misconfigured, match=rf"^{file}: {table}\S*{key}\.sv: .*\byears\b"):
        check()


def test_such_a_folder_still_starts_and_shows_the_wording_as_written(make_trial, study_folder):
    edits = [
        ('question.sv = "', f'question.sv = "{start} ', f"[items.{name}]")
        for name, start in (("age", "{{ age }} {%"), ("sex", "{{ study }}:"))
    ]
    person = make_trial(study=amend(study_folder, FORMS, *edits)).person()
    person.send("COACH")
    page = person.open("j").submit()
    assert page.status == 200 and "{{ age }} {%" in page.text and "Coach:" in page.text


def test_the_check_says_which_texts_can_never_go(study_folder, check, capsys):
    assert not load_study().warnings and not load_study(BUNDLED / "sleep").warnings
    amend(study_folder, "content/skills.toml", ("general_per_week = 2", "general_per_week = 3"))
    study = amend(study_folder, STUDY, ("lasts = { months = 4 }", "lasts = { days = 7 }"))
    check()
    said = capsys.readouterr().out
    assert (
        "content/skills.toml: settings: all topics together ask for 11 texts a week, but weekly_cap allows 10"
        in said
    )
    diet = [text.id for text in study.toolbox.texts["skills"] if text.behaviour == "diet"]
    assert f"at most 2 texts on diet, so 34 can never be sent: {', '.join(diet[2:])}\n" in said


@pytest.mark.slow
def test_reports_name_each_departure_from_the_plan_at_the_first_randomisation(make_trial, study_folder):
    url = make_trial(study=load_study(study_folder)).settings.database_url
    trial = make_trial(url, study=amend(study_folder, "analysis.toml", ("margin = 0.10", "margin = 0.15")))
    trial.enrol()
    with trial.service.read() as tx:
        assert plan_departures(tx) == []
    trial.advance(days=2)
    amend(study_folder, FORMS, ("constant = 0.19123", "constant = 0.2"))
    edits = (
        ("margin = 0.15", "margin = 0.2"),
        ("minimum_people = 20", ""),
        ("primary = true", "primary = false"),
    )
    trial = make_trial(url, study=amend(study_folder, "analysis.toml", *edits))

    look, report = analyses.look_now(trial.service, seed=1)
    found = {row["key"]: (row["date"], row["before"], row["after"]) for row in look["plan_departures"]}
    assert found.pop("interim.margin") == ("2027-01-14", 0.15, 0.2)
    assert found.pop("outcomes.drinks_week.primary") == ("2027-01-14", True, False)
    assert all(key.startswith("scores.") for key in found)
    final = analyses.final_analysis(trial.service, Actor("test", Role.STATISTICIAN), seed=1).results
    assert final["plan_departures"] == look["plan_departures"]
    for html in (report, final_document(final).html()):
        assert "Departures from the plan" in html and "interim.margin" in html
