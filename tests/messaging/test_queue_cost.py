"""A burst fills the queue long before PostgreSQL's statistics see it."""

from datetime import timedelta

import pytest
import sqlalchemy as sa

from app.messaging import outbox, stop_check
from app.messaging.claiming import claim, next_sending
from app.messaging.models import Category
from app.messaging.rate_limit import RateLimit
from tests.support.outbox import people

_READ = sa.text(
    "SELECT pg_stat_get_xact_tuples_returned('messages'::regclass)"
    " + pg_stat_get_xact_tuples_returned('ix_messages_status_priority_not_before_id'::regclass)"
)
STEPS = {
    "next text": next_sending,
    "may any leave": stop_check.may_any_leave,
    "next read of the list": stop_check.next_read,
    "claim": lambda tx: claim(tx, RateLimit(tx), 5, is_limited=True, waits_for_stops=True),
}


@pytest.mark.both_databases
@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
@pytest.mark.parametrize("was_analysed", [False, True])
def test_the_sender_reads_only_the_head_of_the_queue(make_trial, database_url, was_analysed):
    trial = make_trial(database_url=database_url)
    everyone, about = people(trial, 100), outbox.About(kind="test", category=Category.SUPPORT)
    with trial.service.write() as tx:
        if was_analysed:
            outbox.enqueue_all(tx, [(person, "Hej", about) for person in everyone] * 40)
            tx.db.execute(sa.text("UPDATE messages SET status = 'delivered'; ANALYZE messages"))
        outbox.enqueue_all(tx, [(person, "Hej", about) for person in everyone] * 40)
        stop_check.record_read(tx, tx.now, timedelta())
    with trial.service.read() as tx:
        next_sending(tx)  # passes the index entries of texts that have left, once
    most = dict.fromkeys(STEPS, 0)
    for name, step in [*STEPS.items()] * 8:  # the server may change its plan after five runs
        with trial.service.write() as tx:
            before = tx.db.scalar(_READ)
            step(tx)
            most[name] = max(most[name], tx.db.scalar(_READ) - before)
    assert {name: rows for name, rows in most.items() if rows > 200} == {}
