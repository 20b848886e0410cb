"""What the benchmarks share: the databases, and live trials that are filled once."""

import shutil
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from pathlib import Path

from app.clock import StillClock, real_now
from app.db import Database, random_id
from app.operations import schema
from app.operations.startup import start_service
from app.service import Service, Tx
from app.settings import load_settings
from app.study.loader import BUNDLED, sms_folder
from benchmarks.sending import variables
from benchmarks.service import population
from tests.support.fake_process import in_own_process
from tests.support.fake_twilio import FakeTwilio
from tests.support.loopback import free_port
from tests.support.postgres import PostgresServer
from tests.support.processes import running
from tests.support.trial import SECRET

SMALL = 1_000


@dataclass(frozen=True)
class LiveTrial:
    service: Service
    variables: dict[str, str]
    folder: Path
    played_until: datetime

    @contextmanager
    def web(self):
        """A real web process, with its `port`."""
        port = free_port()
        with running("serve", "--no-worker", cwd=self.folder, port=port, **self.variables) as process:
            process.port = port
            yield process


class Bench(ExitStack):
    """Everything on one kind of database. `quick` shrinks the work, to check the benchmark itself."""

    def __init__(self, database, *, quick, once=False):
        super().__init__()
        self.database, self.quick, self._once = database, quick, once
        self.large = 2_500 if quick else 100_000
        # The largest has a thinner history, except for its first `whole` people.
        self.largest = 10 * self.large if database == "postgresql" else self.large
        self.whole = self.large // 10
        self._trials = {}

    def __enter__(self):
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="coach-bench-")))
        self.fake = self.enter_context(in_own_process(FakeTwilio))
        self._server = self.database == "postgresql" and self.enter_context(PostgresServer(durable=True))
        self._study = _study_for_a_live_trial(self.folder / "study")
        return self

    def repeats(self, count):
        return range(1 if self.quick or self._once else count)

    def new_database(self):
        return self._server.new_database() if self._server else f"sqlite:///{self.folder}/{random_id('d')}.db"

    def trial(self, people):
        if people not in self._trials:
            own = self.new_variables()
            migrated(own, self.folder)
            self.fill(own, people)
            self.start(own, people)
        return self._trials[people]

    def new_variables(self):
        """Of a live trial on an empty database."""
        folders = {"COACH_STUDY_DIR": self._study, "COACH_JOURNAL": self.folder / "journal"}
        return variables(self.new_database(), self.fake, COACH_MODE="live", **folders)

    def fill(self, own, people):
        (cohort, played_until), began = _cohort(), time.monotonic()
        whole = self.whole if people > self.large else None
        with closing(Database(own["COACH_DATABASE_URL"])) as database:
            population.fill(database, cohort, people, played_until, whole=whole)
        print(f"  filled in {time.monotonic() - began:.0f} s", flush=True)

    def start(self, own, people):
        """Makes a filled database the trial of that size."""
        service, played_until = start_service(load_settings(own, self.folder / ".env")), _cohort()[1]
        self.callback(service.database.close)
        population.settle(replace(service, clock=StillClock(played_until)))
        print(f"  it holds {population.census(service)}", flush=True)
        self._trials[people] = LiveTrial(service, own, self.folder, played_until)


@contextmanager
def rolled_back(service):
    """A transaction that leaves nothing, so that each run meets the same trial and waits for no disk."""
    with service.database.write() as db:
        yield Tx(db, service)
        db.flush()
        db.rollback()


def rehearsal(database_url):
    return {"COACH_DATABASE_URL": database_url, "COACH_MODE": "rehearsal", "COACH_SECRET_KEY": SECRET}


def migrated(environment, folder):
    settings = load_settings(environment, folder / ".env")
    with closing(Database(settings.database_url)) as database:
        schema.migrate(settings, database)
    return settings


@cache
def _cohort():
    with tempfile.TemporaryDirectory(prefix="coach-cohort-") as folder:
        settings, now = migrated(rehearsal(f"sqlite:///{folder}/cohort.db"), Path(folder)), real_now()
        return population.play_cohort(settings, now), now


def _study_for_a_live_trial(folder):
    shutil.copytree(BUNDLED / "coach", folder)
    shutil.copytree(sms_folder(BUNDLED / "coach"), folder / "sms_templates")
    items = folder / "questionnaires.toml"
    items.write_text(items.read_text("utf-8").replace('= "stand_in"', '= "stand_in_accepted"'), "utf-8")
    return folder
