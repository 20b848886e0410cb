"""One fault run, on one database."""

import random
import re
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import httpx
import sqlalchemy as sa

from app.link_purpose import Purpose
from app.messaging import outbox
from app.messaging.models import Category, Message
from app.text import LINK_SLOT
from benchmarks.faults.workers import Workers
from benchmarks.sending import add_people, busiest_second, is_outbox_finished, jump, new_rehearsal, variables
from tests.support.fake_twilio import FakeTwilio, Fault
from tests.support.loopback import free_port
from tests.support.processes import running

RATE = 100
# Two are identical, which is the hard case for a look-up, and one takes two segments.
BODIES = (f"Din sida: {LINK_SLOT}", "Samma ord", "Samma ord", "En lång text. " * 12 + "Slut")
SEND_FAULTS = {
    Fault.too_fast(): 0.02,
    # Codes that Coach has never heard of, and fraud protection.
    Fault.error(21999): 0.01,
    Fault.error(63999): 0.005,
    Fault.error(30450): 0.005,
    Fault.server_error(): 0.01,
    Fault.server_error(stored=True, status=503): 0.01,
    Fault.drop(): 0.01,
    Fault.drop(stored=True): 0.01,
    Fault.garbled(stored=True): 0.005,
    Fault.timeout(): 0.002,
    Fault.timeout(stored=True): 0.002,
}
LIST_FAULTS = {Fault.server_error(): 0.1, Fault.drop(): 0.05, Fault.too_fast(): 0.05}
SHARE_WITH_CALLBACK = 0.2
SHARE_FAILED_IN_CALLBACK, UNLISTED_CODE = 0.02, 30999


@dataclass(frozen=True)
class Plan:
    texts: int = 10_000
    workers: int = 3
    kills: int = 60
    freezes: int = 2
    database_restarts: int = 2
    hang_seconds: float = 16  # the gateway gives up after 15
    seed: int = 1
    most_seconds: float = 1800


@dataclass(frozen=True)
class Result:
    texts: int
    lost: int
    doubled: int
    misrecorded: int  # texts whose row does not name a message that the provider has for that number
    busiest_second: int
    kills: int
    freezes: int
    database_restarts: int
    provider_faults: int
    unlisted_codes: int
    sent_again: int
    seconds: int

    @property
    def holds(self):
        return self.lost == self.doubled == self.misrecorded == 0 and self.busiest_second <= RATE


class _ForgetfulTwilio(FakeTwilio):
    chance = random.Random(0)

    def __init__(self, **options):
        super().__init__(**options)
        self.reported = set()

    def report(self, message, status="delivered", code=None, deliver_webhook=True):
        try:
            if self.chance.random() < SHARE_FAILED_IN_CALLBACK:
                return self._fail(message)
            return super().report(message, status, code, self.chance.random() < SHARE_WITH_CALLBACK)
        finally:
            self.reported.add(message.id)

    def _fail(self, message):
        """Only this callback tells that the text failed, so it is repeated if its address asks for that."""
        for _ in range(60 if "#rc=" in message.callback else 1):
            with suppress(httpx.HTTPError):
                if super().report(message, "failed", UNLISTED_CODE).is_success:
                    return
            time.sleep(0.5)


def fault_run(database_url, plan, restart_database=None):
    """The database must be empty. `restart_database` crashes its server and brings it back."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="coach-faults-")))
        fake = stack.enter_context(
            _ForgetfulTwilio(latency=0.05, hang=plan.hang_seconds, auto_report="delivered")
        )
        fake.fail_randomly(SEND_FAULTS, seed=plan.seed)
        fake.fail_randomly(LIST_FAULTS, seed=plan.seed, on="list")
        settings = variables(database_url, fake, COACH_SMS_RATE=RATE)
        service = stack.enter_context(new_rehearsal(settings, folder))
        wanted = _queue_texts(service, plan.texts)
        port = free_port()
        stack.enter_context(running("serve", "--no-worker", cwd=folder, port=port, **settings))
        fake.point_at(local_url=f"http://127.0.0.1:{port}")
        began = time.monotonic()
        with closing(Workers(plan.workers, settings, folder)) as workers:
            done = _make_trouble(service, fake, workers, plan, restart_database)
        return _count(service, fake, wanted, done, time.monotonic() - began)


def _queue_texts(service, count):
    wanted = Counter()
    with service.write() as tx:
        for person in add_people(tx, count // len(BODIES)):
            for body in BODIES:
                link = Purpose.TOOLBOX if LINK_SLOT in body else None
                until = tx.now + timedelta(days=365)
                outbox.enqueue(
                    tx, person, body, kind="run", category=Category.STUDY, link=link, expires_at=until
                )
                wanted[person.phone, body] += 1
    return wanted


def _make_trouble(service, fake, workers, plan, restart_database):
    """Spreads each kind over the sending, and runs the clock fast so that look-ups fall among them."""
    troubles = {
        "kills": (plan.kills, workers.kill_one),
        "freezes": (plan.freezes, lambda: workers.freeze_one(45)),
        "database_restarts": (
            plan.database_restarts if restart_database else 0,
            lambda: restart_database() or True,
        ),
    }
    done, give_up_at = Counter(dict.fromkeys(troubles, 0)), time.monotonic() + plan.most_seconds
    next_jump = 0
    while time.monotonic() < give_up_at:
        progress = fake.count() / plan.texts
        for name, (times, cause) in troubles.items():
            if done[name] < times and progress >= 0.9 * (done[name] + 1) / (times + 1):
                done[name] += cause()
        if time.monotonic() >= next_jump:
            next_jump = time.monotonic() + 1
            with suppress(sa.exc.OperationalError):
                later = service.now() + timedelta(minutes=1 if progress < 0.9 else 5)
                jump(service, service.study.calendar.next_open(service.study.protocol.texting.hours, later))
                reported = len(fake.reported)  # a report on its way may yet put a text back in the queue
                if is_outbox_finished(service) and reported == fake.count() and not workers.is_any_frozen:
                    break
        time.sleep(0.05)
    return done


def _count(service, fake, wanted, done, seconds):
    messages = [message for message in fake.messages if message.status != "failed"]
    unlisted = sum(fake.faults_served[Fault.error(code)] for code in (21999, 63999))
    arrived = Counter((message.to, re.sub(r"https://\S+", LINK_SLOT, message.body)) for message in messages)
    recipients = {message.id: message.to for message in messages}
    with service.read() as tx:
        rows = tx.db.execute(sa.select(Message.provider_id, Message.phone, Message.attempts)).all()
    return Result(
        texts=wanted.total(),
        lost=(wanted - arrived).total(),
        doubled=(arrived - wanted).total(),
        misrecorded=sum(recipients.get(row.provider_id, "") != row.phone for row in rows),
        busiest_second=busiest_second(fake.messages),
        provider_faults=fake.faults_served.total(),
        unlisted_codes=unlisted + fake.count() - len(messages),
        sent_again=sum(row.attempts > 1 for row in rows),
        seconds=round(seconds),
        **done,
    )
