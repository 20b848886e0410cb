import shutil

import pytest

from app.access.roles import Actor, Role
from app.analysis.report.final import final_document
from app.questionnaires.models import Mode
from app.questionnaires.sheets import Sheet
from app.randomisation.blocks import Allocation
from app.reports import analyses, committee
from app.study.loader import load_study
from tests.support.simulated import SLEEP
from tests.support.staff import sign_in

DESIGN = """
strata = ["drowsy"]

[[arms]]
id = "usual"
label = "Usual care"

[[arms]]
id = "support"
components = ["habits", "unwind", "nudges"]

[[staff_forms]]
id = "clinic"
"""
PLAN = """
interim = { every = 24 }
final = { imputations = 2 }

[[outcomes]]
column = "sleep_hours"
waves = ["clinic"]
family = "normal"
better = "higher"
"""
BASELINE = {"age": 40, "night_work": 0, "sleep_hours": 6, "bad_nights": 4, "rested": 2}


@pytest.fixture
def measured(make_trial, tmp_path):
    """Staff have measured 24 people. Support adds two hours of sleep, and so does being drowsy."""
    folder = shutil.copytree(SLEEP, tmp_path / "study")
    for name, old, new in (
        ("study.toml", "block_sizes = [8, 16, 24]", f"block_sizes = [2]{DESIGN}"),
        ("questionnaires.toml", "[forms]", '[forms]\nclinic = ["nights"]'),
    ):
        (folder / name).write_text((folder / name).read_text().replace(old, new))
    (folder / "analysis.toml").write_text(PLAN)
    (folder / "simulation.toml").unlink(missing_ok=True)
    trial = make_trial(study=load_study(folder))
    for number in range(24):
        person = trial.enrol(baseline=BASELINE, drowsy=number % 2).id
        with trial.service.write() as tx:
            hours = 4 + 2 * (tx.db.get(Allocation, person).arm - 1) + 2 * (number % 2) + number % 5 / 10
            Sheet(tx, person, "clinic").save(
                {"sleep_hours": hours, "bad_nights": 1}, mode=Mode.PHONE, language="en"
            )
    return trial


@pytest.mark.slow
def test_a_look_and_the_final_analysis_compare_the_arm_with_the_control(measured):
    analyses.take_due(measured.service)
    board = sign_in(measured, "statistician").get("/staff/interim")
    assert "Interim look at 24 completers" in board.text
    assert "against the control (Usual care)" in board.text
    assert len(board.html.select(".verdict")) == len(board.html.select(".verdict.effect")) == 1
    look, _, is_same = analyses.repeat(measured.service, 24)
    assert is_same

    results = analyses.final_analysis(measured.service, Actor("test", Role.STATISTICIAN), 1).results
    found = results["available"]["sleep_hours"]
    (effect,) = found["effects"]
    for row in (effect, *look["verdicts"]):
        assert [end * found["unit"] for end in row["interval_95"]] == pytest.approx([2, 2], abs=0.3)
    assert found["other_terms"]["drowsy[1]"]["median"] * found["unit"] == pytest.approx(2, abs=0.2)
    assert "Baseline characteristics by arm" in final_document(results).html()
    groups = [(group["title"], group["people"]) for group in results["conduct"]["groups"]]
    assert groups == [("All", 24), ("Usual care", 12), ("Support", 12)]
    closed = analyses.closed_html(committee.closed_input(measured.service, 1))
    assert "Baseline characteristics by arm" in closed and "recruitment may stop" in closed
