"""The flow of participants, as CONSORT asks for it: in all, or by arm or by one factor for the unblinded."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from app.access import audit
from app.access.actions import Action
from app.access.roles import Actor, may_see
from app.coordination.real_participants import NOT_REAL
from app.db import Sensitivity
from app.errors import Forbidden, NotFound
from app.followup.models import Call, CallStatus, FollowUp
from app.participants.models import EXCLUSIONS, ExitReason, Participant, Stage
from app.questionnaires.models import Response
from app.randomisation.blocks import Allocation
from app.randomisation.factorial import SCHEME, retired_factors
from app.reports.progress import EXIT_TIMES, counted_until
from app.service import Service, Tx
from app.study.design import Design
from app.study.labels import label
from app.study.questionnaires import BASELINE

_RESPONDED, _LEFT = "Responded", "Lost: left the trial"
_REASONS = {
    None: "no reason given",
    ExitReason.NOT_GIVEN: "no reason given",
    ExitReason.OTHER: "other reason",
    ExitReason.OTHER_EXCLUSION: "other reason",
}
# What `_why_left` reads.
_EXIT = (
    Participant.exit_reason,
    Participant.withdrawn_at.is_not(None).label("withdrew"),
    Participant.deceased_at.is_not(None).label("died"),
    (Participant.withdrawn_at < Participant.deceased_at).label("withdrew_first"),
    Participant.erased_at.is_not(None).label("erased"),
)


@dataclass(frozen=True)
class Box:
    title: str
    count: int
    parts: tuple[tuple[str, int], ...] = ()  # if there are any, they add up to the count


Step = tuple[Box, Box | None]  # and those who went no further


@dataclass(frozen=True)
class Flow:
    title: str
    trunk: list[Step]
    arms: list[list[Step]]  # side by side, each of the same length


def splits(design: Design) -> tuple[str, ...]:
    """What the diagram can be divided by."""
    return design.components if design.is_factorial else ("arm",)


def flow(tx: Tx, actor: Actor, factor: str = "") -> Flow:
    if factor and not may_see(tx, actor, Sensitivity.UNBLINDING):
        raise Forbidden("The diagram by factor or arm is only for the unblinded.")
    protocol = tx.study.protocol
    design = protocol.design
    if factor and factor not in splits(design):
        raise NotFound(f"There is no such factor; choose one of {', '.join(splits(design))}.")
    trunk, component = enrolment(tx), label(tx.study, factor, "factor") if design.is_factorial else factor
    title = f"{protocol.name}: flow of participants{f' by {component}' if factor else ''}"
    title += f", {tx.study.calendar.day(tx.now)}"
    if not factor:
        allocation = f"Allocated among {design.summary}"
        return Flow(title, trunk, [_arm(tx, allocation, Participant.stage == Stage.RANDOMISED)])

    if design.is_factorial and (from_phase := retired_factors(tx).get(factor)):
        later = sa.select(sa.func.count()).where(Allocation.scheme == SCHEME, Allocation.phase >= from_phase)
        trunk[-1] = (trunk[-1][0], Box("After the factor was retired", tx.db.scalar(later) or 0))
    return Flow(title, trunk, [_arm(tx, name, among) for name, among in sides(tx, factor)])


def sides(tx: Tx, split: str) -> list[tuple[str, sa.ColumnElement[bool]]]:
    """A title and a condition on participants for each arm, or for those with and without a factor."""
    design, allocated = tx.study.design, sa.select(Allocation.subject_id).filter_by(scheme=SCHEME)
    if design.named_arms:
        chosen = [(design.label(arm), Allocation.arm == arm) for arm in design.arms]
    else:
        if from_phase := retired_factors(tx).get(split):
            # Later recruits could not have had the factor, so they belong to neither side of its comparison.
            allocated = allocated.where(Allocation.phase < from_phase)
        has_it, component = (
            Allocation.arm.in_(design.contrast(split).with_it),
            label(tx.study, split, "factor"),
        )
        chosen = [(f"With {component}", has_it), (f"Without {component}", ~has_it)]
    return [(title, Participant.id.in_(allocated.where(side))) for title, side in chosen]


def exits(tx: Tx, among: sa.ColumnElement[bool]) -> Counter[str]:
    """Counts those who have left the trial, by cause."""
    causes: Counter[str] = Counter()
    for group in _groups(tx, sa.select(*_EXIT).where(among)):
        if cause := _why_left(tx, group):
            causes[cause] += group.people
    return causes


def _box(title: str, parts: Counter[str]) -> Box:
    ordered = sorted(parts.items(), key=lambda part: (part[0] != _RESPONDED, part[0]))
    return Box(title, parts.total(), tuple(ordered))


def _groups(tx: Tx, people: sa.SelectBase) -> list[Any]:
    """Each distinct row, and how many `people` have it. The database does the counting."""
    rows = people.subquery()
    return list(tx.db.execute(sa.select(rows, sa.func.count().label("people")).group_by(*rows.c)))


def _why_left(tx: Tx, group: Any) -> str | None:
    """A person has one cause. A death that was recorded after they had left is named with it."""
    if group.died and not group.withdrew_first and group.exit_reason not in NOT_REAL:
        return "Died"
    if not group.withdrew:
        return "Erased on request" if group.erased else None
    reason = _REASONS.get(group.exit_reason) or label(tx.study, group.exit_reason).lower()
    kind = "Excluded" if group.exit_reason in EXCLUSIONS else "Withdrew"
    return f"{kind}: {reason}{', also died' if group.died else ''}"


def enrolment(tx: Tx) -> list[Step]:
    ended: dict[str, Counter[str]] = {stage: Counter() for stage in Stage}
    for group in _groups(tx, sa.select(Participant.stage, Participant.unmet_criterion, *_EXIT)):
        ended[group.stage][_why_not_randomised(tx, group)] += group.people
    steps: list[Step] = []
    remaining = sum(causes.total() for causes in ended.values())
    for title, stage, side in (
        ("Signed up", Stage.SIGNED_UP, "Did not consent"),
        ("Consented", Stage.CONSENTED, "Not assessed"),
        ("Assessed for eligibility", Stage.INELIGIBLE, "Ineligible"),
    ):
        steps.append((Box(title, remaining), _box(side, ended[stage])))
        remaining -= ended[stage].total()
    return [*steps, (Box("Randomised", remaining), None)]


def _why_not_randomised(tx: Tx, group: Any) -> str:
    if group.stage == Stage.INELIGIBLE and group.exit_reason not in NOT_REAL:
        if group.unmet_criterion is None:
            return "Answers erased"
        if group.unmet_criterion == "any_of":
            return "Met no qualifying criterion"
        return f"Did not meet: {label(tx.study, group.unmet_criterion).lower()}"
    if group.stage == Stage.SIGNED_UP and not (group.withdrew or group.died):
        return "Never consented, number erased" if group.erased else "No consent so far"
    return _why_left(tx, group) or "Baseline not completed"


def _outcomes(tx: Tx, waves: list[str]) -> sa.Select[*tuple[Any, ...]]:
    """A row for each person, with what became of each wave. That is null if it was not planned for them.

    It has joins and no subquery, because PostgreSQL would run a subquery once for each person and wave.
    """
    until, is_erased = counted_until(tx), Participant.erased_at.is_not(None)
    outcome = sa.case(
        (FollowUp.primary_at.is_not(None), _RESPONDED),
        (sa.or_(*((at < FollowUp.closes_at) & (at <= until) for at in EXIT_TIMES)), _LEFT),
        (FollowUp.opens_at > until, "Not due before the data lock" if tx.is_locked else "Not yet due"),
        (is_erased & Response.subject_id.is_(None), "Lost: answers erased"),
        (FollowUp.closes_at > until, "Lost: open at the data lock" if tx.is_locked else "Still awaited"),
        (Call.status == CallStatus.DECLINED, "Lost: declined when called"),
        (Call.status == CallStatus.WRONG_NUMBER, "Lost: wrong number"),
        (Participant.stopped_at < FollowUp.closes_at, "Lost: stopped contact"),
        (FollowUp.first_answer_at.is_not(None), "Lost: answered only in part"),
        else_="Lost: no response",
    )
    is_baseline = (Response.subject_id == Participant.id) & (Response.form == BASELINE)
    return (
        sa.select(*(sa.func.max(outcome).filter(FollowUp.wave == wave).label(None) for wave in waves))
        .select_from(Participant)
        .outerjoin(Response, is_erased & is_baseline)
        .outerjoin(FollowUp, FollowUp.participant_id == Participant.id)
        .outerjoin(Call, (Call.participant_id == FollowUp.participant_id) & (Call.wave == FollowUp.wave))
        .group_by(Participant.id)
    )


def _waves_reached(outcomes: list[str | None]) -> int:
    """Someone who left goes out before the first wave that leaving cost them, and after any response."""
    costs = (n for n, outcome in enumerate(outcomes) if outcome == _LEFT and _RESPONDED not in outcomes[n:])
    return next(costs, len(outcomes))


def _arm(tx: Tx, title: str, among: sa.ColumnElement[bool]) -> list[Step]:
    # An amendment may have added an early wave at the end of the list.
    waves = sorted(tx.study.protocol.waves, key=lambda wave: wave.after.months * 30.44 + wave.after.days)
    people = _outcomes(tx, [wave.id for wave in waves]).where(among)
    stopped = Participant.stopped_at.is_not(None).label("stopped")
    at_wave: list[Counter[str]] = [Counter({_RESPONDED: 0}) for _ in waves]
    left_after: list[Counter[str]] = [Counter() for _ in range(len(waves) + 1)]  # so many waves
    staying: Counter[str] = Counter()
    allocated = 0
    for group in _groups(tx, people.add_columns(stopped, *_EXIT)):
        outcomes = list(group[: len(waves)])
        reached = 0 if group.exit_reason in NOT_REAL else _waves_reached(outcomes)
        for counts, outcome in zip(at_wave, outcomes[:reached], strict=False):
            counts[outcome or "Randomised before it was added"] += group.people
        if cause := _why_left(tx, group):
            left_after[reached][cause] += group.people
        else:
            staying["Contact stopped" if group.stopped else "Contact not stopped"] += group.people
        allocated += group.people
    names = [label(tx.study, wave.id, "wave") for wave in waves]
    boxes = [Box(title, allocated), *map(_box, (f"Follow-up at {name}" for name in names), at_wave)]
    sides = [
        "Excluded or left after randomisation",
        *(f"Left by {name}" for name in names[1:]),
        "Left after the last follow-up",
    ]
    return [
        *zip(boxes, map(_box, sides, left_after), strict=True),
        (_box("Remain in the trial", staying), None),
    ]


def download(service: Service, actor: Actor, factor: str) -> tuple[str, Flow]:
    """Returns a file name and the flow, and records the download in the audit trail."""
    with service.read(snapshot=True) as tx:
        figures = flow(tx, actor, factor)
        name = "-".join(filter(None, ("consort", factor, str(tx.study.calendar.day(tx.now)))))
    with service.write() as tx:
        audit.record(tx, actor.name, Action.FLOW_DIAGRAM_DOWNLOADED, factor=factor)
    return name, figures
