"""Gives the stored looks to the staff site, and records who saw them."""

from typing import Any

import sqlalchemy as sa

from app.access.actions import Action
from app.access.audit import AuditEntry
from app.access.roles import Actor
from app.errors import NotFound
from app.reports import looks
from app.reports.models import Look
from app.reports.permission import authorise
from app.reports.series import TRIAL, Series
from app.service import Tx

_LISTED = 60


def _finished(tx: Tx, completers: int, series: Series) -> Look:
    if (look := looks.look_at(tx, completers, series)) is None or look.finished_at is None:
        raise NotFound("There is no such look.")
    return look


def overview(tx: Tx, completers: int | None, series: Series) -> dict[str, Any]:
    """Gathers one look, by default the latest, with the others and those that wait."""
    every = tx.db.scalars(
        sa.select(Look).filter_by(series=series.name).order_by(Look.completers.desc())
    ).all()
    listed = [other for other in every if other.finished_at][:_LISTED]
    unfinished = [other for other in reversed(every) if other.finished_at is None]
    return {
        "completers": looks.count_completers(tx, series=series),
        "look": _finished(tx, completers, series) if completers else next(iter(listed), None),
        "listed": listed,
        "running": next(filter(looks.is_being_taken, unfinished), None),
        "unfinished": unfinished,
        "is_due": bool(unfinished or looks.newly_due(tx, series)),
    }


def record_view(tx: Tx, actor: Actor, completers: int, series: Series) -> None:
    authorise(tx, actor, Action.UNBLINDED_RESULTS_VIEWED, kind=series.kind, completers=completers)


def count_unseen(tx: Tx, actor: Actor) -> int:
    """Counts the trial's looks that have finished since the actor last viewed unblinded results."""
    views = sa.select(sa.func.max(AuditEntry.at)).filter_by(
        actor=actor.name, action=Action.UNBLINDED_RESULTS_VIEWED
    )
    seen_at = tx.db.scalar(views)
    is_new = Look.finished_at > seen_at if seen_at else Look.finished_at.is_not(None)
    return tx.db.scalar(sa.select(sa.func.count()).where(Look.series == TRIAL.name, is_new)) or 0


def download_report(tx: Tx, actor: Actor, completers: int, series: Series) -> tuple[str, str]:
    """Gives the report's file name and its text."""
    authorise(tx, actor, series.downloaded, completers=completers)
    return f"{series.kind}-{completers}.html", _finished(tx, completers, series).report or ""


def retry(tx: Tx, actor: Actor, series: Series) -> None:
    authorise(tx, actor, Action.INTERIM_LOOKS_STARTED, series=series.name)
    looks.retry_now(tx)
