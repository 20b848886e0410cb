import threading
from datetime import timedelta
from functools import partial

import pytest
import sqlalchemy as sa

from app.clock import real_now
from app.messaging import heartbeats
from app.messaging.models import Heartbeat
from app.operations.jobs import trial_jobs
from app.schedule.jobs import Job
from benchmarks.faults.run import Plan, fault_run
from benchmarks.sending import variables
from scheduler.job_monitor import JobMonitor
from tests.support.databases import record_statements
from tests.support.outbox import health, people, queue, statuses
from tests.support.processes import running, wait_until


@pytest.mark.slow
def test_no_text_is_lost_or_doubled_in_a_small_fault_run(database_url, request):
    restart = None
    if database_url.startswith("postgresql"):
        restart = partial(request.getfixturevalue("postgres_server").restart, crash=True)
    plan = Plan(texts=400, kills=4, freezes=0, database_restarts=1, hang_seconds=1, most_seconds=400)
    result = fault_run(database_url, plan, restart)
    assert result.holds, result
    assert (result.texts, result.kills, result.database_restarts) == (400, 4, bool(restart))
    assert result.sent_again >= 1
    assert result.unlisted_codes >= 1


def test_a_worker_told_to_stop_finishes_what_is_on_its_way(make_trial, twilio_fake, tmp_path):
    trial = make_trial(fake=twilio_fake)
    twilio_fake.latency = 1
    queue(trial, people(trial, 40), category="reply")
    with trial.service.write() as tx:  # the worker runs on real time
        tx.state.clock_offset_seconds = (tx.now - real_now()).total_seconds()
    settings = variables(trial.settings.database_url, twilio_fake, COACH_SMS_CONCURRENCY=2)
    with running("worker", cwd=tmp_path, **settings) as worker:
        wait_until(lambda: twilio_fake.count() and health(trial).workers.is_working)
    assert worker.returncode == 0
    assert set(statuses(trial)) == {"sent", "queued"}
    assert statuses(trial).count("sent") == twilio_fake.count()
    assert health(trial).workers.alive == 0


def test_a_job_that_hangs_or_keeps_failing_has_stalled():
    release = threading.Event()
    jobs = [
        Job("hangs", 0, release.wait, 0),
        Job("fails", 0, lambda: 1 / 0, 0),
        Job("works", 0, list, 60),
        Job("long but moving", 0, release.wait, 0, lambda: float("inf")),
    ]
    watch = JobMonitor(jobs)
    threads = [threading.Thread(target=watch.run, args=[job]) for job in jobs]
    for thread in threads:
        thread.start()
    wait_until(lambda: watch.still_running_after(0) == ["hangs", "long but moving"])
    stalled = watch.stalled()
    release.set()
    assert stalled == ["hangs", "fails"]
    assert watch.still_running_after(60) == []


def test_the_service_works_while_some_living_worker_does_each_job(trial):
    def after_beat(worker, stalled):
        with trial.service.write() as tx:
            heartbeats.record_heartbeat(tx, worker, stalled)
        return health(trial).workers.is_working

    assert not health(trial).workers.is_working
    assert not after_beat("one", ["send texts"])
    assert after_beat("two", [])
    with trial.service.write() as tx:
        tx.db.execute(sa.update(Heartbeat).values(beat_at=real_now() - timedelta(minutes=1)))
    assert not health(trial).workers.is_working


def test_an_idle_tick_writes_nothing_and_scans_no_table(make_trial, twilio_fake):
    trial = make_trial(fake=twilio_fake, start="2027-01-12 03:00")
    queue(trial, people(trial, 3))
    trial.advance()  # they now wait for the morning
    jobs = [job for job in trial_jobs(trial.service, trial.sender) if job.every_seconds <= 60]
    jobs.pop(0).run()  # the poll, which sending waits for
    statements, engine = record_statements(trial.service.database), trial.service.database.engine
    for job in jobs:
        job.run()
    ran = [sql for sql in statements if sql not in ("BEGIN", "ROLLBACK") and "busy_timeout" not in sql]
    assert ran
    assert all(sql.startswith("SELECT") for sql in ran)
    with engine.connect() as connection:
        plans = [row[3] for sql in ran for row in connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {sql}")]
    never_large = {"CONSTANT", "outbox_holds", "study_in_use"}
    assert {step.split()[1] for step in plans if step.startswith("SCAN")} <= never_large
