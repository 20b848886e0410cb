import json
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta

import psutil
import pytest
import sqlalchemy as sa

from app.analysis.plan import Interim
from app.analysis.report.document import REHEARSAL
from app.analysis.report.interim import interim_report
from app.participants import exits
from app.participants.models import ExitReason
from app.participants.people import lock_person
from app.questionnaires.models import Answer
from app.reports import analyses, inputs, looks
from app.reports.jobs import LookRunner
from app.reports.models import Look
from tests.support.processes import wait_until
from tests.support.simulated import play, sleep_study
from tests.support.staff import sign_in

MINUTE = timedelta(minutes=1)


def looking_every(completers):
    study = sleep_study()
    return replace(study, plan=study.plan.model_copy(update={"interim": Interim(every=completers)}))


def test_of_many_workers_one_takes_a_look(make_trial, database_url):
    trial = play(make_trial(database_url, study=looking_every(3)), 8, engagement=0, attrition={"week6": 0})
    with ThreadPoolExecutor(6) as pool:
        claimed = list(pool.map(lambda _: looks.claim(trial.service, MINUTE), range(6)))
    assert [completers for completers in claimed if completers] == [3]
    analyses.take(trial.service, 3)
    with trial.service.read() as tx:
        result = looks.look_at(tx, 3).result
    assert {row["verdict"] for row in result["verdicts"]} == {"no verdict"}


def test_each_look_falls_due_with_the_completer_who_makes_up_the_number(make_trial):
    trial = make_trial(study=looking_every(2))
    baseline = {"age": 40, "night_work": 0, "sleep_hours": 5, "bad_nights": 4, "rested": 2, "drowsy": 1}
    people = [trial.enrol(baseline=baseline) for _ in range(5)]
    trial.advance(days=43)
    seen = []
    for person in people:
        person.open("f").answer({"sleep_hours": 6, "bad_nights": 2})  # the primary items, and no more
        looks.note_due(trial.service)
        seen.append([look.completers for look in trial.rows(Look)])
        trial.advance(hours=1)
    assert seen == [[], [2], [2], [2, 4], [2, 4]]


def test_of_a_backlog_an_even_spread_is_taken(finished):
    with replace(finished.service, study=looking_every(2)).read() as tx:
        due, completers = looks.newly_due(tx), looks.count_completers(tx)
    assert len(set(due)) == looks.MOST_AT_ONCE
    assert due[0] < completers / 4
    assert due[-1] == completers // 2 * 2


def test_a_look_repeats_after_the_data_have_changed_and_keeps_nothing_personal(looked_at):
    with looked_at.service.write() as tx:
        first, second = (looks.look_at(tx, completers) for completers in (40, 80))
        stored, kept = first.result, json.dumps(inputs.unpacked(second.packed_input))
        assert 40 <= stored["completers"] < second.result["completers"]
        assert REHEARSAL in first.report
        tx.db.execute(sa.update(Answer).filter_by(item="sleep_hours").values(value="9"))
    result, report, is_same = analyses.repeat(looked_at.service, 40)
    assert is_same
    assert REHEARSAL in report
    assert REHEARSAL not in interim_report(result)
    assert json.loads(json.dumps(result)) == stored
    assert not any(row["participant_id"] in kept for row in looked_at.export("participants"))
    assert not re.search(r"made-up|202\d-\d\d|\+358", kept)


@pytest.mark.slow
def test_a_killed_look_is_shown_and_taken_again_at_low_priority(finished):
    runner, statistician = LookRunner(finished.service), sign_in(finished, "statistician")
    assert runner.tick()
    with finished.service.write():  # While this lock is held, the child cannot store its look.
        child = psutil.Process(runner.child.process.pid)
        wait_until(lambda: child.nice() >= 15)
        child.kill()
    assert "at 40 completers is being computed" in statistician.get("/staff/interim").text
    wait_until(lambda: not runner.tick())
    assert "after 1 try: its process was killed" in statistician.get("/staff/interim").text
    with finished.service.write() as tx:
        looks.retry_now(tx)
    wait_until(lambda: not runner.tick())
    assert [(look.attempts, bool(look.finished_at)) for look in finished.rows(Look)] == [(2, True), (1, True)]


def test_a_dead_workers_look_is_taken_over(finished):
    assert looks.claim(finished.service, -MINUTE) == 40
    assert looks.claim(finished.service, MINUTE) == 40
    assert looks.claim(finished.service, MINUTE) is None
    assert finished.rows(Look)[0].failure == looks.INTERRUPTED


def test_a_fault_is_stored_without_its_message(finished, monkeypatch):
    monkeypatch.setattr(analyses, "interim", lambda *_, **__: int("+358 40 private"))
    analyses.take_due(finished.service)
    assert {look.failure for look in finished.rows(Look)} == {
        "it ended with ValueError; the log has the place"
    }


def test_a_duplicate_is_left_out_of_a_look(trial):
    people = [trial.enrol() for _ in range(2)]
    with trial.service.write() as tx:
        exits.withdraw_or_exclude(tx, lock_person(tx, people[1].id), ExitReason.DUPLICATE, by="test")
        given = inputs.input_until(tx, tx.now)
    assert len(given["participants"]["data"]) == len(given["outcomes"]["data"]) == 1
