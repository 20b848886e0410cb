"""A series of interim looks: whom it counts as a completer, and how often a look falls due."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import sqlalchemy as sa
from sqlalchemy.orm import InstrumentedAttribute

from app.access.actions import Action
from app.followup.models import FollowUp
from app.questionnaires.models import Response
from app.study.study import Study


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    kind: str  # its name in the audit trail and in the names of files
    downloaded: Action
    every: Callable[[Study], int | None]  # completers between looks; None without a plan
    completed_at: InstrumentedAttribute[datetime | None]
    among: Callable[[Study], sa.ColumnElement[bool]] = lambda _: sa.true()
    # The longest from a completion's time until it is stored, if there is a limit.
    stored_within: timedelta | None = None


TRIAL = Series(
    "trial",
    "interim",
    Action.INTERIM_REPORT_DOWNLOADED,
    lambda study: study.plan.interim.every if study.plan else None,
    FollowUp.primary_at,
    lambda study: FollowUp.wave == study.plan.look_wave if study.plan else sa.false(),
    timedelta(minutes=10),
)


def counted_in(study: Study, series: Series) -> Series:
    """A staff form has no follow-ups, so where the plan's looks go by one, its completed forms count."""
    wave = study.plan.look_wave if series is TRIAL and study.plan else None
    if wave not in study.protocol.staff_form_ids:
        return series
    return replace(
        series, completed_at=Response.completed_at, among=lambda _: Response.form == wave, stored_within=None
    )
