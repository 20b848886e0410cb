"""Puts the web service together."""

import os
from importlib.metadata import version

from fastapi import APIRouter, FastAPI
from fastapi.staticfiles import StaticFiles
from starlette.types import ASGIApp

from app.logs import configure_logging
from app.messaging.gateways.choice import webhook_readers
from app.operations.alerting import AlertChecker
from app.operations.startup import start_service
from app.service import Service
from app.settings import load_settings
from app.web import health
from app.web.api import routes as api
from app.web.busy_routes import BusyRoutes
from app.web.failures import handle_failures
from app.web.guards import refuse_unguarded
from app.web.limits import SizeLimits
from app.web.middleware import CommonHeaders
from app.web.participant import routes as participant
from app.web.rate_limits import RateLimits
from app.web.rehearsal import clock, demo
from app.web.rendering import STATIC
from app.web.request_logging import RequestLogging, RequestMetrics
from app.web.staff import routes as staff
from app.web.webhooks import providers


class _Application(FastAPI):
    def build_middleware_stack(self) -> ASGIApp:
        # Around FastAPI's own stack, or the answer to an unhandled error would get no headers and no count.
        routed = BusyRoutes(super().build_middleware_stack(), self, self.state.routers)
        limited = SizeLimits(RateLimits(routed))
        return CommonHeaders(
            RequestLogging(limited, self.state.request_metrics),
            https=self.state.service.settings.public_url.startswith("https://"),
            framed_by_self=self.state.showcase is not None,
        )


def routers(service: Service, *, is_demo: bool = False) -> list[APIRouter]:
    chosen = [*participant.ROUTERS, providers.router, health.router, *api.ROUTERS, *staff.ROUTERS]
    if service.settings.is_rehearsal:
        chosen += [clock.router, demo.router] if is_demo else [clock.router]
    return chosen


def create_app(service: Service, showcase: demo.DemoAccess | None = None) -> FastAPI:
    """Builds the application. With demo access, a rehearsal also gets the demo pages,
    which need no sign-in.
    """
    # The interactive documentation pages would load script from a third party.
    app = _Application(title="Coach", version=version("coach-trial"), docs_url=None, redoc_url=None)
    app.state.service = service
    app.state.showcase = showcase
    app.state.request_metrics = RequestMetrics()
    app.state.webhook_readers = webhook_readers(service.settings)
    app.state.routers = routers(service, is_demo=showcase is not None)
    refuse_unguarded(app.state.routers)
    for router in app.state.routers:
        app.include_router(router)
    app.mount("/static", StaticFiles(directory=STATIC))
    if (media := service.study.folder / "media").is_dir():
        app.mount("/media", StaticFiles(directory=media))
    handle_failures(app)
    return app


def from_environment() -> FastAPI:
    """What each of uvicorn's processes calls."""
    configure_logging()
    service = start_service(load_settings(dict(os.environ)))
    AlertChecker(service).start()
    return create_app(service)
