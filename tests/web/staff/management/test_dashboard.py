from datetime import date
from xml.etree import ElementTree

import pytest

from app.reports import progress
from tests.support.cohort import multiply, play
from tests.support.databases import record_statements
from tests.support.staff import sign_in


def rows(page, caption):
    table = page.html.select_one(f"[aria-label='{caption}']")
    return [" ".join(row.get_text(" ").split()) for row in table.select("tbody tr")]


def boxes(staff, query=""):
    response = staff.client.get(f"/staff/dashboard/consort.svg{query}")
    assert response.headers["content-type"] == "image/svg+xml"
    drawing = ElementTree.fromstring(response.content)
    return [" ".join(box.itertext()) for box in drawing.findall("{http://www.w3.org/2000/svg}g")]


def test_the_figures_and_the_diagram_count_a_known_cohort(real_trial):
    play(real_trial)
    coordinator, statistician = sign_in(real_trial, "coordinator"), sign_in(real_trial, "statistician")
    page = coordinator.get("/staff/dashboard")
    assert rows(page, "By campaign code") == ["COACH 5 4 1 3 60%"]
    # Rate, due, responded, by web, text and phone, awaited, lost, not yet due.
    assert rows(page, "Follow-up by wave and mode") == [
        "Month 1 33% 3 1 1 0 0 0 2 0",
        "Month 2 67% 3 2 1 0 1 0 1 0",
        "Month 4 33% 3 1 1 0 0 2 0 0",
    ]
    assert rows(page, "Recruitment over time")[-1] == "2027-01-11 5 3"
    assert boxes(coordinator) == [
        "Signed up (n = 5)",
        "Did not consent (n = 1) Never consented, number erased (n = 1)",
        "Consented (n = 4)",
        "Not assessed (n = 0)",
        "Assessed for eligibility (n = 4)",
        "Ineligible (n = 1) Met no qualifying criterion (n = 1)",
        "Randomised (n = 3)",
        "Allocated among 64 conditions (n = 3)",
        "Excluded or left after randomisation (n = 0)",
        "Follow-up at Month 1 (n = 3) Responded (n = 1) Lost: answered only in part (n = 1)"
        " Lost: stopped contact (n = 1)",
        "Left by Month 2 (n = 0)",
        "Follow-up at Month 2 (n = 3) Responded (n = 2) Lost: stopped contact (n = 1)",
        "Left by Month 4 (n = 0)",
        "Follow-up at Month 4 (n = 3) Responded (n = 1) Still awaited (n = 2)",
        "Left after the last follow-up (n = 0)",
        "Remain in the trial (n = 3) Contact not stopped (n = 2) Contact stopped (n = 1)",
    ]
    assert boxes(statistician, "?factor=goals")[7:15:2] == [
        "With Goals and planning (n = 2)",
        "Without Goals and planning (n = 1)",
        "Follow-up at Month 1 (n = 2) Responded (n = 1) Lost: stopped contact (n = 1)",
        "Follow-up at Month 1 (n = 1) Responded (n = 0) Lost: answered only in part (n = 1)",
    ]
    for path in ("consort", "consort.svg"):
        assert coordinator.get(f"/staff/dashboard/{path}?factor=goals").status == 403
        assert statistician.get(f"/staff/dashboard/{path}?factor=luck").status == 404


def test_those_randomised_after_a_retirement_are_on_neither_side(trial):
    statistician = sign_in(trial, "statistician")
    trial.enrol(condition=1)
    statistician.post("/staff/trial/retirement", {"factor": "goals", "confirm_retirement": "retire goals"})
    trial.enrol()
    retired, present, _, absent = boxes(statistician, "?factor=goals")[7:11]
    assert retired == "After the factor was retired (n = 1)"
    assert (present, absent) == ("With Goals and planning (n = 1)", "Without Goals and planning (n = 0)")


@pytest.mark.parametrize(
    ("now", "unit", "expected"),
    [
        ("2027-04-02 12:00", "day", {date(2027, 3, 28): 1, date(2027, 3, 29): 1, date(2027, 4, 1): 1}),
        ("2027-08-01 12:00", "week", {date(2027, 3, 22): 1, date(2027, 3, 29): 2}),
        ("2029-01-01 12:00", "month", {date(2027, 3, 1): 2, date(2027, 4, 1): 1}),
    ],
)
def test_recruitment_is_counted_by_local_time(make_trial, now, unit, expected):
    trial = make_trial(start="2027-03-28 23:59")
    for moment in ("2027-03-29 00:00", "2027-04-01 00:30", now):
        trial.person().send("COACH", work=False)
        trial.advance(moment, skip=True)
    with trial.service.read() as tx:
        counted = progress.over_time(tx)
    assert counted.unit == unit
    assert {period.first_day: period.signed_up for period in counted.periods if period.signed_up} == expected


def test_an_empty_trial_has_a_dashboard_and_a_large_one_needs_no_more_queries(trial, coordinator):
    assert "Nobody has signed up yet" in coordinator.get("/staff/dashboard").text
    assert boxes(coordinator)[0] == "Signed up (n = 0)"
    trial.enrol()
    queries, counts = record_statements(trial.service.database), []
    for copies in (0, 300):
        multiply(trial, copies)
        queries.clear()
        page = coordinator.get("/staff/dashboard")
        counts.append(sum("staff_sessions" not in query and query.startswith("SELECT") for query in queries))
    assert "Randomised 301" in page.text
    assert counts[0] == counts[1]
