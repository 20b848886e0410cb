"""Incoming texts and delivery reports. Replies go through the outbox, never in the answer."""

from collections.abc import Callable
from typing import Annotated, Literal, TypeVar, get_args
from urllib.parse import parse_qsl

from fastapi import APIRouter, Depends, HTTPException, Request, Response

from app.inbox import late_texts
from app.messaging import delivery_status
from app.messaging.gateways.contract import BadSignature, BadWebhook, Webhook, WebhookReader
from app.web.busy_routes import busy, in_thread
from app.web.guards import TheService, public, service_of

router = APIRouter(
    prefix="/webhooks", dependencies=[public("the provider's signature is checked")], include_in_schema=False
)
Provider = Literal["twilio", "46elks"]
T = TypeVar("T")


async def _webhook(request: Request) -> Webhook:
    body = (await request.body()).decode(errors="replace")
    query = request.scope["query_string"].decode(errors="replace")
    return Webhook(
        request.scope["path"], query, parse_qsl(body, keep_blank_values=True), dict(request.headers)
    )


Received = Annotated[Webhook, Depends(_webhook)]


def _read(request: Request, provider: Provider, read: Callable[[WebhookReader], T]) -> T:
    if provider not in get_args(Provider):
        raise HTTPException(404, "There is no such provider.")
    if (reader := request.app.state.webhook_readers.get(provider)) is None:
        raise HTTPException(403, f"No secret is set for {provider}.")
    try:
        return read(reader)
    except BadSignature:
        raise HTTPException(403, "The signature does not match COACH_PUBLIC_URL and the secret.") from None
    except BadWebhook as error:
        raise HTTPException(400, str(error)) from None


def _empty_response(provider: Provider) -> Response:
    # Either provider would text anything else back to the sender.
    return (
        Response("<Response/>", media_type="text/xml") if provider == "twilio" else Response(status_code=204)
    )


@router.post("/{provider}/inbound")
def inbound(request: Request, service: TheService, provider: Provider, webhook: Received) -> Response:
    late_texts.receive_webhook(
        service, _read(request, provider, lambda reader: reader.read_incoming(webhook))
    )
    return _empty_response(provider)


@router.post("/{provider}/status")
@busy
async def status(request: Request, provider: Provider) -> Response:
    return await in_thread(_record_report, request, provider, await _webhook(request))


def _record_report(request: Request, provider: Provider, webhook: Webhook) -> Response:
    report = _read(request, provider, lambda reader: reader.read_report(webhook))
    with service_of(request).write() as tx:
        delivery_status.record_report(tx, report)
    return _empty_response(provider)
