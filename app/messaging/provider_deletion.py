"""Takes the provider's ids off erased texts, and then deletes those texts at the provider."""

import hashlib
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import sqlalchemy as sa

from app.db import insert_missing, row_with
from app.logs import log
from app.messaging import old_pages
from app.messaging.erasure_models import ErasedIncoming, ProviderDeletion
from app.messaging.gateways.contract import Gateway, NoAnswer
from app.messaging.models import ERASED_INCOMING, ERASED_OUTGOING, Hold, HoldReason, InboundText, Message
from app.service import Service, Tx

# By then most texts that were on their way have arrived, and the provider deletes only those.
_WAIT = timedelta(hours=1)
_LONGEST_BETWEEN_TRIES = timedelta(hours=6)
_BATCH, _AT_ONCE, _SECONDS = 40, 4, 20


def _digest(provider_id: str) -> str:
    return hashlib.sha256(provider_id.encode()).hexdigest()


def was_erased(tx: Tx, provider_id: str) -> bool:
    """Whether this incoming text has been stored and erased before."""
    return row_with(tx.db, ErasedIncoming, digest=_digest(provider_id)) is not None


def detach_provider_ids(tx: Tx) -> None:
    """Moves the ids of all erased texts to the queue of deletions, which names nobody."""

    def detach(model: type[Message | InboundText], erased: sa.TextClause, blank: object) -> list[str]:
        query = sa.select(model.id, model.provider_id).where(erased).with_for_update(skip_locked=True)
        rows = tx.db.execute(query).all()
        for start in range(0, len(rows), 500):
            ids = [row.id for row in rows[start : start + 500]]
            tx.db.execute(sa.update(model).where(model.id.in_(ids)).values(provider_id=blank))
        return [row.provider_id for row in rows]

    outgoing = detach(Message, ERASED_OUTGOING, None)
    if incoming := detach(InboundText, ERASED_INCOMING, InboundText.id):
        digests = [{"digest": digest} for digest in sorted(map(_digest, incoming))]
        insert_missing(tx.db, ErasedIncoming, digests)
    if queued := [{"provider_id": each, "not_before": tx.now + _WAIT} for each in outgoing + incoming]:
        insert_missing(tx.db, ProviderDeletion, queued)
        old_pages.ask_for_overwrite(tx)


def delete_due(service: Service, gateway: Gateway) -> int:
    """Does all that erasures have left for later, and returns how many texts it deleted at the provider."""
    with service.read() as tx:
        # A text that was on its way during the erasure gets its id afterwards.
        outgoing = sa.select(Message.id).where(ERASED_OUTGOING)
        # The order makes PostgreSQL use the index, and not read every text in the hope of an early match.
        incoming = (
            sa.select(InboundText.id).where(ERASED_INCOMING).order_by(InboundText.sender, InboundText.source)
        )
        has_late_ids = bool(tx.db.scalar(outgoing.limit(1)) or tx.db.scalar(incoming.limit(1)))
    if has_late_ids:
        with service.write() as tx:
            detach_provider_ids(tx)
    deleted, until = 0, time.monotonic() + _SECONDS
    while time.monotonic() < until and (count := _delete_batch(service, gateway)):
        deleted += count
    old_pages.overwrite_if_due(service.database)
    return deleted


def _delete_batch(service: Service, gateway: Gateway) -> int:
    if not (due := _take_due(service)):
        return 0

    def delete(provider_id: str) -> str | None:
        try:
            gateway.delete(provider_id)
        except NoAnswer as error:
            log.warning("deletion at the provider failed and will be tried again", cause=str(error))
            return None
        return provider_id

    with ThreadPoolExecutor(_AT_ONCE) as pool:
        gone = list(filter(None, pool.map(delete, due)))
    if gone:
        with service.write() as tx:
            tx.db.execute(sa.delete(ProviderDeletion).where(ProviderDeletion.provider_id.in_(gone)))
            old_pages.ask_for_overwrite(tx)
    return len(gone)


def _take_due(service: Service) -> list[str]:
    """Schedules each one's next try first, so that a failure or a crash needs no further handling."""

    def due(tx: Tx) -> sa.Select[ProviderDeletion]:
        # Until a restore is released, the provider's list is the record of what was sent and who stopped.
        is_restoring = sa.exists().where(Hold.reason == HoldReason.RESTORE)
        query = sa.select(ProviderDeletion).where(ProviderDeletion.not_before <= tx.now, ~is_restoring)
        return query.order_by(ProviderDeletion.not_before).limit(_BATCH)

    with service.read() as tx:
        if tx.db.scalar(due(tx)) is None:
            return []
    with service.write() as tx:
        rows = tx.db.scalars(due(tx).with_for_update(skip_locked=True)).all()
        for row in rows:
            wait = timedelta(minutes=5) * (1 << min(row.attempts, 10))
            row.attempts, row.not_before = row.attempts + 1, tx.now + min(wait, _LONGEST_BETWEEN_TRIES)
        return [row.provider_id for row in rows]
