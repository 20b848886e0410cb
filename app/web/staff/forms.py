"""Helpers for the pages that show and change a participant."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from fastapi import Request, Response

from app.access.roles import Actor, Permission
from app.coordination.search import participant
from app.errors import Conflict, Invalid
from app.participants.models import Participant
from app.participants.people import lock_person
from app.service import Tx
from app.web.guards import service_of
from app.web.posted import Fields
from app.web.staff.guard import signed_in
from app.web.staff.shell import page

Coordinator = Annotated[Actor, signed_in(Permission.MANAGE_PARTICIPANTS)]
Refused = Invalid | Conflict


def address_of(participant_id: str) -> str:
    return f"/staff/participants/{participant_id}"


@contextmanager
def reading(request: Request, participant_id: str) -> Iterator[tuple[Tx, Participant]]:
    with service_of(request).read(snapshot=True) as tx:
        yield tx, participant(tx, participant_id)


@contextmanager
def changing(request: Request, participant_id: str) -> Iterator[tuple[Tx, Participant]]:
    with service_of(request).write() as tx:
        yield tx, lock_person(tx, participant(tx, participant_id).id)


def form_page(
    request: Request,
    template: str,
    typed: Fields | dict[str, str],
    refused: Refused | None,
    /,
    **context: object,
) -> Response:
    """Renders a form, either new or with its errors and everything that was typed."""
    return page(
        request,
        f"management/{template}",
        status=200 if refused is None else 422 if isinstance(refused, Invalid) else 409,
        typed=typed,
        errors=refused.causes if isinstance(refused, Invalid) else {},
        conflict=str(refused) if isinstance(refused, Conflict) else "",
        **context,
    )


def require_typed(posted: Fields, word: str, *, field: str = "confirm") -> None:
    """Requires a typed confirmation, for an action that cannot be undone."""
    if posted.get(field, "").strip().casefold() != word.casefold():
        raise Invalid({field: f"Type “{word}” to confirm."})
