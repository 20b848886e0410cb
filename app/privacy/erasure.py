"""Erasing a person. Their row and their allocation stay, so that the slot is still counted."""

import sqlalchemy as sa

from app.access import audit
from app.access.actions import Action
from app.coordination.models import Correction
from app.followup.models import Call, CallAttempt, FollowUp
from app.intervention.erasure import erase_written
from app.messaging.erasure import erase_texts
from app.messaging.models import Message
from app.messaging.old_pages import ask_for_overwrite, overwrite_old_pages
from app.participants import links
from app.participants.date_models import DateChange
from app.participants.models import Link, Participant
from app.questionnaires.models import Answer, Response
from app.schedule.tasks import Task
from app.service import Tx

__all__ = ["erase", "overwrite_old_pages", "remove_answers", "remove_identity"]


def erase(tx: Tx, person: Participant, *, answers_too: bool, by: str) -> None:
    """Works after the data lock, and again on someone who later wants their answers gone too."""
    remove_identity(tx, person)
    if answers_too:
        remove_answers(tx, person)
    person.erased_at = person.erased_at or tx.now
    audit.record(tx, by, Action.ERASED, person.id, answers_too=answers_too)


def remove_identity(tx: Tx, person: Participant) -> None:
    """Removes the number, links, free text, identifying answers and provider ids. The caller records why."""
    erase_texts(tx, person)
    erase_written(tx, person, answers_too=False)
    _erase_call_notes(tx, person)
    _erase_written_answers(tx, person)
    for model in (Link, Task):
        tx.db.execute(sa.delete(model).filter_by(participant_id=person.id))
    links.revoke_all(person)
    person.phone = None


def _erase_call_notes(tx: Tx, person: Participant) -> None:
    calls = sa.select(Call.id).filter_by(participant_id=person.id)
    tx.db.execute(sa.update(CallAttempt).where(CallAttempt.call_id.in_(calls)).values(note=""))


def _of(person: Participant) -> sa.ColumnElement[bool]:
    """Superseded answers too."""
    return Answer.response_id.in_(sa.select(Response.id).filter_by(subject_id=person.id))


def _erase_written_answers(tx: Tx, person: Participant) -> None:
    written = [name for name, item in tx.study.questionnaires.items.items() if item.is_personal]
    tx.db.execute(sa.update(Answer).where(_of(person), Answer.item.in_(written)).values(value=None))
    tx.db.execute(
        sa.update(Correction)
        .where(Correction.participant_id == person.id, Correction.item.in_(written))
        .values(old_value=None, new_value=None)
    )


def remove_answers(tx: Tx, person: Participant) -> None:
    """Removes every answer, and the record of how they used the toolbox."""
    erase_written(tx, person, answers_too=True)
    tx.db.execute(sa.delete(Answer).where(_of(person)))
    tx.db.execute(sa.delete(Response).filter_by(subject_id=person.id))
    tx.db.execute(sa.delete(DateChange).filter_by(participant_id=person.id))
    # Which of a programme's texts they got can show what they answered.
    programmes = [factor.id for factor in tx.study.protocol.programmes]
    tx.db.execute(
        sa.update(Message)
        .where(Message.participant_id == person.id, Message.component.in_(programmes))
        .values(kind=Message.component, topic=Message.component)
    )
    tx.db.execute(
        sa.update(Correction).filter_by(participant_id=person.id).values(old_value=None, new_value=None)
    )
    # The person no longer counts as followed up, since nothing is left to analyse.
    tx.db.execute(
        sa.update(FollowUp)
        .filter_by(participant_id=person.id)
        .values(first_answer_at=None, primary_at=None, primary_mode=None, completed_at=None)
    )
    person.unmet_criterion = None
    ask_for_overwrite(tx)
