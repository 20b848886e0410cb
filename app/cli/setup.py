"""Commands that prepare a trial."""

import secrets
import shutil
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from app.cli.context import current_settings
from app.db import Database
from app.errors import Conflict, Misconfigured
from app.messaging.gateways.settings_check import mistakes
from app.messaging.old_pages import finish_overwrite
from app.operations import launch_check, schema
from app.operations.startup import reasons_not_to_run, refused_amendments
from app.simulation.scenario import load_scenario
from app.study.files import StudyError, grouped
from app.study.loader import BUNDLED, load_study, sms_folder

_EXAMPLES = sorted(path.parent.name for path in BUNDLED.glob("*/study.toml"))
_ENV = """\
# Keep this file private: its secret key makes participants' links.
COACH_SECRET_KEY={secret}
COACH_STUDY_DIR='{folder}'

# A database keeps the mode that it was created in, so a live trial needs a new one.
COACH_MODE=rehearsal
COACH_DATABASE_URL='sqlite:///{folder}/rehearsal.db'
COACH_PUBLIC_URL=http://127.0.0.1:8000

# simulated, twilio or 46elks
COACH_SMS_GATEWAY=simulated
COACH_SMS_FROM=
TWILIO_ACCOUNT_SID=
TWILIO_AUTH_TOKEN=
"""


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    example: Annotated[str, typer.Option(help=f"The study to start from: {', '.join(_EXAMPLES)}.")] = "coach",
) -> None:
    """Make an editable study folder, and a .env with a fresh secret."""
    if example not in _EXAMPLES:
        raise typer.BadParameter(f"{example!r} is not one of {', '.join(_EXAMPLES)}", param_hint="--example")
    source = BUNDLED / example
    names = [".env", "sms_templates", *(path.name for path in source.iterdir())]
    if taken := sorted({name for name in names if (folder / name).exists()}):
        raise Conflict(f"{folder} already holds {', '.join(taken)}; nothing was changed.")
    shutil.copytree(source, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    if (texts := sms_folder(source)).is_dir():
        shutil.copytree(texts, folder / "sms_templates", dirs_exist_ok=True, copy_function=shutil.copyfile)
    place = folder.resolve().as_posix().replace("'", "\\'")
    (folder / ".env").touch(mode=0o600)
    (folder / ".env").write_text(
        _ENV.format(secret=secrets.token_urlsafe(32), folder=place), encoding="utf-8"
    )
    typer.echo(f"Made {folder}. In that folder, run: coach check, coach migrate, coach serve")


def check(
    launch: Annotated[
        bool, typer.Option("--launch", help="Also fail on what is unfit for real participants.")
    ] = False,
) -> None:
    """Check the study files and the settings."""
    settings = current_settings()
    # A live check warns about a placeholder instead, since the trial is still being prepared.
    unfilled = () if settings.is_rehearsal else tuple(launch_check.placeholders(settings))
    wrong = [mistake for mistake in mistakes(settings) if not mistake.startswith(unfilled)]
    try:
        study = load_study(settings.study_dir)
        load_scenario(study)
    except StudyError as error:
        raise Misconfigured("\n".join([str(error), *settings.dangers(), *wrong])) from None
    reasons = [
        *grouped(study.unfillable.values()),
        *reasons_not_to_run(settings, study),
        *wrong,
        *refused_amendments(settings, study),
    ]
    is_for_real = launch or not settings.is_rehearsal
    unfit = launch_check.unfit(settings, study) if is_for_real else []
    if reasons or (launch and unfit):
        raise Misconfigured("\n".join(dict.fromkeys(reasons + unfit)))
    warnings, protocol = [*unfit, *grouped(study.warnings)], study.protocol
    verdict = (
        f"can run in {settings.mode} mode, with warnings"
        if warnings
        else f"is ready for {settings.mode} mode"
    )
    counts = {"follow-up": len(protocol.waves), "item": len(study.questionnaires.items)}
    sizes = ", ".join(f"{count} {noun}{'' if count == 1 else 's'}" for noun, count in counts.items())
    typer.echo(f"{protocol.name} {verdict}: {study.design.summary}, {sizes}.")
    for heading, found in (
        ("Warnings:", warnings),
        ("Before the launch, consider:", list(launch_check.advice(settings, study)) if is_for_real else []),
        ("The study folder could add:", study.suggestions),
    ):
        if found:
            typer.echo("\n".join([heading, *(f"  {one}" for one in found)]))


def migrate() -> None:
    """Create or upgrade the database."""
    settings = current_settings()
    with closing(Database(settings.database_url)) as database:
        schema.migrate(settings, database)
        finish_overwrite(database)
    typer.echo(f"The {settings.mode} database is up to date.")
