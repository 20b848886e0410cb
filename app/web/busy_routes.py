"""Serves the routes that a burst of texts calls thousands of times, without FastAPI's layers.

Routing, dependencies and the hand-over to a thread would cost more than such a route's own work.
"""

import asyncio
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.routing import APIRoute
from starlette.middleware.errors import ServerErrorMiddleware
from starlette.middleware.exceptions import ExceptionMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send

from app.web.guards import Public, guards_of

F = TypeVar("F", bound=Callable[..., Any])
_THREADS = 8
_BUSY: set[Callable[..., Any]] = set()


def busy(endpoint: F) -> F:
    """Marks a public, async endpoint that takes only the request and its path's parts, as unchecked text."""
    _BUSY.add(endpoint)
    return endpoint


async def in_thread(work: Callable[..., Response], *arguments: object) -> Response:
    """Each kind of work has its own threads, so that a burst leaves others for incoming texts and staff."""
    loop = asyncio.get_running_loop()
    return await loop.run_in_executor(_threads_for(work), copy_context().run, work, *arguments)


@cache
def _threads_for(work: Callable[..., Response]) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_THREADS, work.__name__)


class BusyRoutes:
    def __init__(self, app: ASGIApp, application: FastAPI, routers: Iterable[APIRouter]) -> None:
        self._app, self._handlers = app, application.exception_handlers
        self._routes = [
            route
            for router in routers
            for route in router.routes
            if isinstance(route, APIRoute)
            and route.endpoint in _BUSY
            and all(isinstance(guard, Public) for guard in guards_of(route.dependant))
        ]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        for route in self._routes if scope["type"] == "http" else ():
            if scope["method"] in (route.methods or ()) and (found := route.path_regex.match(scope["path"])):
                scope["route"] = route
                try:
                    response: ASGIApp = await route.endpoint(Request(scope, receive), **found.groupdict())
                except Exception as error:
                    response = self._answer_to(error)
                return await response(scope, receive, send)
        return await self._app(scope, receive, send)

    def _answer_to(self, error: Exception) -> ASGIApp:
        """Gives the error to the handlers that every other route has."""

        async def fail(*_: object) -> None:
            raise error

        expected = {kind: handler for kind, handler in self._handlers.items() if kind is not Exception}
        return ServerErrorMiddleware(ExceptionMiddleware(fail, expected), self._handlers[Exception])
