"""Counts how the trial has gone: flow, follow-up, withdrawals, harms and the quality of the data.

The figures are plain JSON. They cover the randomised, without duplicates and test entries.
"""

import platform
from collections import Counter
from dataclasses import asdict
from datetime import datetime
from importlib.metadata import version
from typing import Any

import sqlalchemy as sa

from app.amendments.plan_departures import plan_departures
from app.clock import real_now
from app.coordination import data_queries
from app.coordination.models import Correction
from app.coordination.monitoring_models import DataQuery, Deviation
from app.coordination.real_participants import IS_REAL
from app.participants.models import Participant, Stage
from app.participants.note_models import UnblindedStaff
from app.questionnaires.models import Response
from app.reports import consort, harms, progress
from app.reports.look_history import look_history
from app.safety.models import UnblindingRequest
from app.service import Tx
from app.study.labels import label

Json = dict[str, Any]
_RANDOMISED = Participant.stage == Stage.RANDOMISED
_COUNTED = _RANDOMISED & IS_REAL


def pooled(tx: Tx) -> Json:
    """Reads no allocation, so a blinded role may see all of it."""
    steps = [[box and asdict(box) for box in step] for step in consort.enrolment(tx)]
    return {
        "record": _record(tx),
        "enrolment": steps,
        "not_real": _count(tx, Participant, _RANDOMISED, ~IS_REAL),
        "groups": [_group(tx, "All", _COUNTED)],
        "other_adverse_events": harms.count_other_events(tx, _COUNTED),
        "quality": _quality(tx),
    }


def unblinded_history(tx: Tx) -> Json:
    """Gives what an unblinded report says beside the analysis. The caller has authorised the reader."""
    found = pooled(tx)
    sides = [side for split in consort.splits(tx.study.design) for side in consort.sides(tx, split)]
    found["groups"] += [_group(tx, title, among & _COUNTED) for title, among in sides]
    found["serious_events"] = harms.serious_events(tx, _COUNTED)
    return {"conduct": found, "looks": look_history(tx), "plan_departures": plan_departures(tx)}


def _record(tx: Tx) -> Json:
    def day(moment: datetime | None) -> str | None:
        return tx.study.calendar.day(moment).isoformat() if moment else None

    is_rehearsal = tx.settings.is_rehearsal
    when = Participant.randomised_at
    first, last = tx.db.execute(sa.select(sa.func.min(when), sa.func.max(when)).where(_COUNTED)).one()
    return {
        "written_on": day(real_now() if is_rehearsal else tx.now),
        "data_until": day(tx.now),
        "is_rehearsal": is_rehearsal,
        "frozen_on": day(tx.state.frozen_at),
        "locked_on": day(tx.state.locked_at),
        "first_randomised_on": day(first),
        "last_randomised_on": day(last),
        "study_version": tx.study.version,
        "versions": {"Coach": version("coach-trial"), "Python": platform.python_version()},
    }


def _count(tx: Tx, model: Any, *conditions: sa.ColumnElement[bool]) -> int:
    return tx.db.scalar(sa.select(sa.func.count()).select_from(model).where(*conditions)) or 0


def _group(tx: Tx, title: str, among: sa.ColumnElement[bool]) -> Json:
    stays = (at.is_(None) for at in progress.EXIT_TIMES)
    return {
        "title": title,
        "people": _count(tx, Participant, among),
        "follow_up": [
            asdict(wave) | {"label": label(tx.study, wave.wave, "wave"), "due": wave.due}
            for wave in progress.follow_up(tx, among)
        ],
        "exits": dict(sorted(consort.exits(tx, among).items())),
        "stopped": _count(tx, Participant, among, Participant.stopped_at.is_not(None), *stays),
        "harms": harms.count(tx, among),
    }


def _quality(tx: Tx) -> Json:
    people = sa.select(Participant.id).where(_COUNTED)
    begun = sa.select(Response.form, sa.func.count(), sa.func.count(Response.completed_at))
    found = {
        form: counts
        for form, *counts in tx.db.execute(
            begun.where(
                Response.subject_id.in_(people), Response.form.in_(tx.study.protocol.form_ids)
            ).group_by(Response.form)
        )
    }
    deviations: dict[str, Counter[str]] = {}
    for category, grade in tx.db.execute(sa.select(Deviation.category, Deviation.grade)):
        deviations.setdefault(label(tx.study, category), Counter())[grade] += 1
    unblinded = sa.select(UnblindingRequest.participant_id).filter_by(approved=True)
    by_accident = sa.select(UnblindedStaff.participant_id).filter_by(by_accident=True)
    return {
        "forms": [
            {"label": label(tx.study, form, "wave"), "begun": begun, "complete": complete}
            for form in tx.study.protocol.form_ids
            for begun, complete in [found.get(form, (0, 0))]
        ],
        "corrections": _count(tx, Correction, Correction.participant_id.in_(people)),
        "queries": _count(tx, DataQuery),
        "open_queries": data_queries.count_open(tx),
        "unblinded": _count(tx, Participant, Participant.id.in_(unblinded)),
        "unblinded_by_accident": _count(tx, Participant, Participant.id.in_(by_accident)),
        "deviations": {category: dict(grades) for category, grades in sorted(deviations.items())},
    }
