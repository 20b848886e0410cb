"""This module loads the visitor of a toolbox page in one query, as thousands open their links at once."""

from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from app.db.prepared import Prepared
from app.intervention import engagement, period
from app.intervention.screening import screening
from app.link_purpose import Purpose
from app.participants import links
from app.participants.models import Participant
from app.randomisation.blocks import Allocation
from app.service import Tx
from app.state import TrialState
from app.study.protocol import Factor

_VISITOR = Prepared(
    sa.select(
        Participant,
        TrialState,
        Allocation.arm,
        screening.LAST_ANSWERED_OR_SKIPPED,
        engagement.LAST_IN_A_COMPONENT,
    )
    .join_from(Participant, Allocation, Allocation.subject_id == Participant.id)
    .join(TrialState, TrialState.id == 1)
    .where(links.opens_digest(Purpose.TOOLBOX, sa.bindparam("digest")))
)


@dataclass(frozen=True)
class ToolboxState:
    person: Participant
    factors: tuple[Factor, ...]  # those of the person's that have pages and have started
    exists: bool  # otherwise the link leads only to help and settings
    closes_at: datetime
    is_open: bool
    week: int
    screening_due: Factor | None
    last_action: int | None  # changes whenever the person opens or does something in a component


def toolbox_for_token(tx: Tx, token: str) -> ToolboxState | None:
    """Returns None unless the token belongs to a working toolbox link."""
    row = next(iter(_VISITOR.rows(tx.db, digest=links.digest(token))), None)
    if row is None or row[0].has_left:
        return None
    person, tx.state, condition, last_done, last_action = row
    study = tx.study
    runs, week = period.of_toolbox(study, person), period.week_number(study, person, tx.now)
    exists = period.has_toolbox_by(study, person, condition, tx.now)
    is_open = exists and tx.now < runs.ends_at and not tx.is_frozen
    present = study.design.components_of(condition) if exists else ()
    if is_open and study.design.waits:
        present = tuple(name for name in present if tx.now in period.of_component(study, person, name))
    factors = tuple(
        f for f in study.protocol.factors if f.id in present and study.toolbox.content[f.id].has_pages
    )
    weekly = next((factor for factor in factors if study.toolbox.content[factor.id].has_weekly_form), None)
    is_due = weekly and is_open and screening.is_due_in_week(study, person, week, last_done)
    return ToolboxState(
        person, factors, exists, runs.ends_at, is_open, week, weekly if is_due else None, last_action
    )
