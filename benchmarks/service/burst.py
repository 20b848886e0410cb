"""The Sunday burst, from the moment its tasks fall due until the provider has the last text."""

import math
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psutil
import sqlalchemy as sa
from requests.adapters import HTTPAdapter
from twilio.rest import Client

from app.intervention import period, weekly
from app.link_purpose import Purpose
from app.messaging.models import Message, Status
from app.participants import links
from app.randomisation.factorial import randomise
from app.schedule.tasks import Task
from app.study.sms_encoding import segments
from benchmarks.sending import add_people, busiest_second, jump, new_rehearsal, phone, variables
from benchmarks.service import costs
from benchmarks.service.figures import Figure, ratio
from benchmarks.service.memory import LIMIT, megabytes
from benchmarks.service.plain_reports import PlainlyReportingTwilio
from tests.support.fake_process import in_own_process
from tests.support.loopback import free_port
from tests.support.processes import running, wait_until

RATE = 100
LATENCY = 0.1
_SECONDS_BETWEEN_SIGN_UPS = 0.5
_BARE_TEXTS = 1_000  # its pace is steady, so a part of the burst gives it
_MOST_SECONDS = 900


@dataclass(frozen=True)
class Burst:
    messages: list
    seconds: float
    cpu_seconds: float  # of the process that sends
    megabytes: float = 0
    waits: tuple[float, ...] = ()  # from each sign-up's code to its link, in order of length

    @property
    def cpu_milliseconds_a_text(self):
        return 1000 * self.cpu_seconds / len(self.messages)

    @property
    def texts_a_second(self):
        return len(self.messages) / self.seconds


def measure(bench):
    people = 2_000 if bench.quick else 10_000
    limited, unlimited, bare, shares = [], [], [], []
    for _ in bench.repeats(3):
        with (
            in_own_process(PlainlyReportingTwilio, latency=LATENCY) as fake,
            new_rehearsal(settings := variables(bench.new_database(), fake), bench.folder) as service,
        ):
            first, second = _plan_sundays(service, people)
            fake.point_at(local_url=f"http://127.0.0.1:{(port := free_port())}")
            fake.auto_report = "delivered"
            with (
                running("serve", "--no-worker", cwd=bench.folder, port=port, **settings) as web,
                running("worker", cwd=bench.folder, COACH_SMS_RATE=RATE, **settings) as worker,
            ):
                wait_until(lambda worker=worker: "worker started" in worker.log.read_text())
                parts = {"worker": worker.pid, "web process": web.pid, "fake provider": fake.pid()}
                with _on_one_core(service), costs.sharing(parts, service.database) as used:
                    limited.append(_sunday(service, fake, worker, first, people, with_sign_ups=True))
                shares.append({part: 1000 * seconds / people for part, seconds in used.items()})
                wait_until(lambda service=service: _is_all_reported(service))
            fake.auto_report = None  # the bare loop has no reports to take either
            with running("worker", cwd=bench.folder, COACH_SMS_RATE=1_000_000, **settings) as worker:
                unlimited.append(_sunday(service, fake, worker, second, people))
            bare.append(_bare_loop(fake, unlimited[-1].messages[:_BARE_TEXTS], service.settings))
    yield from _figures(limited, unlimited, bare)
    for part in shares[0]:
        yield Figure(f"On one core, ms a text in the {part}", [share[part] for share in shares])


@contextmanager
def _on_one_core(service):
    """Pins every thread of this process, of its children and of the database's server."""
    roots, cores = [psutil.Process()], os.sched_getaffinity(0)
    if not service.database.is_sqlite:
        roots.append(costs.server_of(service.database))

    def pin(to):
        for process in (each for root in roots for each in (root, *root.children(recursive=True))):
            with suppress(psutil.NoSuchProcess):
                for thread in process.threads():
                    with suppress(ProcessLookupError):
                        os.sched_setaffinity(thread.id, to)

    pin({min(cores)})
    try:
        yield
    finally:
        pin(cores)


def _figures(limited, unlimited, bare):
    shares = [sum(segments(text.body) for text in run.messages) / run.seconds / RATE for run in limited]
    yield Figure("Burst on one core / limit", shares, at_least=0.95, detail=f"{limited[0].seconds:.0f} s")
    peaks = [busiest_second(run.messages) / RATE for run in limited]
    yield Figure("Its busiest second / limit", peaks, at_most=1, every_repeat=True)
    slowest = [run.waits[math.ceil(0.99 * len(run.waits)) - 1] for run in limited]
    waits = limited[0].waits
    detail = f"{len(waits)} sign-ups, median {waits[len(waits) // 2]:.2f} s"
    yield Figure("Code to link in the burst, 99th percentile, s", slowest, at_most=2, detail=detail)
    sides = list(zip(unlimited, bare, strict=True))
    pairs = [(run.texts_a_second, loop.texts_a_second) for run, loop in sides]
    yield ratio("Burst without a limit / bare loop", pairs, "texts a second", at_least=0.85)
    pairs = [(run.cpu_milliseconds_a_text, loop.cpu_milliseconds_a_text) for run, loop in sides]
    yield ratio("Worker's processor time for a text / bare loop's", pairs, "ms", at_most=1.5)
    yield Figure("Worker after the burst, MB", [run.megabytes for run in limited], at_most=LIMIT)


def _plan_sundays(service, count):
    """Everyone gets the link and the weekly task that the first person's welcome brings."""
    with service.write() as tx:
        model, *others = add_people(tx, count)
        randomise(tx, model.id)
        weekly.welcome(tx, model)
        tx.db.execute(sa.delete(Message))
        links.activate(tx, [links.PersonalLink(p.id, p.link_salt, Purpose.TOOLBOX) for p in (model, *others)])
        for task in tx.db.scalars(sa.select(Task)).all():
            shared = {name: getattr(task, name) for name in ("kind", "about", "planned_for", "due_at")}
            tx.db.execute(sa.insert(Task), [{"participant_id": person.id, **shared} for person in others])
        return [period.week_begins(tx.study, model, week) for week in (1, 2)]


def _sunday(service, fake, worker, at, people, *, with_sign_ups=False):
    wait_until(lambda: "worker started" in worker.log.read_text())
    with service.write() as tx:  # the last Sunday's newcomers would be reminded
        tx.db.execute(sa.delete(Task).where(Task.due_at < at))
    before, process, sign_ups = fake.count(), psutil.Process(worker.pid), 0
    cpu = sum(process.cpu_times()[:2])
    jump(service, at)
    began = time.monotonic()
    while (sent := fake.count() - before) < people + sign_ups:
        if time.monotonic() - began > _MOST_SECONDS:
            raise TimeoutError(f"only {sent} of {people + sign_ups} texts were sent")
        if with_sign_ups and sent < people - RATE:
            fake.receive(phone(people + sign_ups), "COACH")
            sign_ups += 1
        time.sleep(_SECONDS_BETWEEN_SIGN_UPS)
    cpu, messages = sum(process.cpu_times()[:2]) - cpu, fake.messages[before:]
    waits = sorted(fake.sent_to(code.sender)[0].arrived - code.arrived for code in fake.received)
    return Burst(messages, messages[-1].arrived - began, cpu, megabytes(worker), tuple(waits))


def _is_all_reported(service):
    with service.read() as tx:
        return not tx.db.scalar(sa.select(sa.exists().where(Message.status != Status.DELIVERED)))


def _bare_loop(fake, messages, settings):
    client, sender = Client(fake.account_sid, fake.auth_token), fake.number
    client.api.base_url, client.region, client.edge = fake.url, None, None
    with client.http_client.session as session:
        session.trust_env = False
        session.mount("http://", HTTPAdapter(pool_maxsize=settings.sms_concurrency))
        create = client.messages.create
        began, cpu = time.monotonic(), time.process_time()
        with ThreadPoolExecutor(settings.sms_concurrency) as pool:
            list(pool.map(lambda message: create(to=message.to, from_=sender, body=message.body), messages))
        return Burst(messages, time.monotonic() - began, time.process_time() - cpu)
