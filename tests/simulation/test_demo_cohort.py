import threading
from datetime import timedelta

import pytest
from starlette.testclient import TestClient

from app.access.roles import Actor, Role
from app.cli.demo import prepare_demo, work
from app.coordination import staff_texts
from app.inbox import conversations
from app.operations.daily_work import waiting_for
from app.participants.people import lock_person
from app.questionnaires.models import Response
from app.randomisation.blocks import Allocation
from app.reports import looks
from app.simulation import simulated_phone
from app.web.application import create_app
from tests.support.simulated import sleep_study
from tests.support.trial import Page

BASELINE = {"age": 40, "night_work": 0, "sleep_hours": 5, "bad_nights": 4, "rested": 2, "drowsy": 1}


@pytest.mark.slow
def test_a_demo_begun_on_a_saturday_night_opens_on_a_cohort_that_carries_on(make_trial):
    trial = make_trial(study=sleep_study(), start="2027-01-16 23:30")
    showcase = prepare_demo(trial.service)

    assert f"{trial.now:%a %d}" == "Mon 18"  # this study's callers work on weekdays
    assert trial.client.get(
        "/api/v1/calls", headers={"Authorization": f"Bearer {showcase.tokens[Role.CALLER]}"}
    ).json()["items"]
    with trial.service.read() as tx:
        assert conversations.count_waiting(tx) >= 3 and conversations.count_urgent(tx) == (1, 1)
        assert all(
            waiting_for(tx, Actor(role, Role(role))) for role in ("caller", "coordinator", "admin", "monitor")
        )
        assert looks.newly_due(tx) == [40]

    people, answers = len(trial.rows(Allocation)), len(trial.rows(Response))
    showcase.cohort.move_to(trial.now + timedelta(days=45))
    assert len(trial.rows(Allocation)) > people
    assert len(trial.rows(Response)) > answers + 20

    client = TestClient(create_app(trial.service, showcase), base_url=trial.settings.public_url)
    assert "first phone that you enrol gets every component" in client.get("/demo").text
    visitor = trial.enrol(baseline=BASELINE)
    assert trial.rows(Allocation, subject_id=visitor.id)[0].arm == 1
    page = Page(client, client.get("/demo"))
    assert "New ones are randomised" in page.text

    with trial.service.write() as tx:
        staff_texts.send(tx, Actor("coordinator", Role.COORDINATOR), lock_person(tx, visitor.id), "Hello")
    (ended := threading.Event()).set()
    work(trial.service, showcase.cohort, ended)
    with trial.service.read() as tx:
        assert simulated_phone.thread(tx, visitor.phone)[-1].body == "Hello"

    for role in Role:
        assert showcase.passwords[role] in page.text
        home = page.submit(button=f"button[value={role}]")
        assert (home.status, home.html.select_one(".who a").text) == (200, role)
    assert client.post("/demo/sign-in", data={"role": "nobody"}).status_code == 404
