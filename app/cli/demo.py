"""A rehearsal trial that needs no configuration and leaves nothing behind."""

import os
import secrets
import signal
import sys
import threading
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer
from sqlalchemy.exc import OperationalError

from app.access import audit
from app.access.accounts import rehearsal_account
from app.access.roles import Role
from app.access.tokens import create_token
from app.cli.running import Port, refuse_taken_port, run_server
from app.cli.statistics import progress_bar
from app.db import Database
from app.messaging import heartbeats
from app.operations import schema
from app.operations.startup import start_service
from app.reports.jobs import take_in_background
from app.service import Service
from app.settings import load_settings
from app.simulation.demo_cohort import Demo
from app.simulation.scenario import load_scenario
from app.web.application import create_app
from app.web.rehearsal.demo import DemoAccess

_WORK_SECONDS = 3


def demo(
    port: Port = 8000,
    study: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A study folder, instead of the built-in study.")
    ] = None,
) -> None:
    """Try a whole trial in the browser, with no configuration."""
    # uvicorn raises the signal again once it has stopped, and the default action would skip the clean-up.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    refuse_taken_port("127.0.0.1", port)
    address = f"http://127.0.0.1:{port}"
    with TemporaryDirectory(prefix="coach-demo-") as folder:
        # A real trial's settings, here or in a .env, must never reach the demo.
        for name in [name for name in os.environ if name.upper().startswith(("COACH_", "TWILIO_"))]:
            del os.environ[name]
        own = {
            "COACH_MODE": "rehearsal",
            "COACH_DATABASE_URL": f"sqlite:///{folder}/demo.db",
            "COACH_PUBLIC_URL": address,
            "COACH_SECRET_KEY": secrets.token_urlsafe(32),
            "COACH_STUDY_DIR": str(study.resolve()) if study else "",
        }
        settings = load_settings(own, Path(folder) / ".env")
        with closing(Database(settings.database_url)) as database:
            schema.migrate(settings, database)
        service = start_service(settings)
        with closing(service.database):
            access = prepare_demo(service)
            assert access.cohort
            app = create_app(service, access)
            ending = threading.Event()
            looks = take_in_background(service, ending)
            worker = threading.Thread(target=work, args=(service, access.cohort, ending), daemon=True)
            worker.start()
            try:
                typer.echo(f"The demo is at {address}/demo. Ctrl-C ends it and removes its data.")
                run_server(app, "127.0.0.1", port)
            finally:
                ending.set()
                looks.join()
                worker.join()


def work(service: Service, cohort: Demo, ending: threading.Event) -> None:
    """Stands in for a worker, so that staff's texts leave and no alert says that none runs."""
    while True:
        with suppress(OperationalError):  # a long move of the clock holds the database
            with service.write() as tx:
                heartbeats.record_heartbeat(tx, "demo", [])
            cohort.move_to()
        if ending.wait(_WORK_SECONDS):
            return


def prepare_demo(service: Service) -> DemoAccess:
    with progress_bar("Recruiting") as progress:
        demo = Demo(service, load_scenario(service.study), progress)
    passwords = {role: "-".join(secrets.token_hex(2) for _ in range(3)) for role in Role}
    with service.write() as tx:
        for role, password in passwords.items():
            rehearsal_account(tx, name=role, role=role, password=password)
        tokens = {role: create_token(tx, name=role, role=role, by=audit.SYSTEM) for role in Role}
    return DemoAccess(tokens, passwords, demo)
