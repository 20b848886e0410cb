"""The question-order study's looks. The page shows what is stored with each, and computes nothing."""

from fastapi import Request, Response

from app.access.roles import Actor
from app.analysis.report.formatting import probability
from app.errors import NotFound
from app.question_order.series import QUESTION_ORDER
from app.question_order.view import is_open
from app.question_order.visitors import count_randomised
from app.service import Service
from app.web.guards import TheService
from app.web.staff.shell import page, staff_router
from app.web.staff.statistics import interim
from app.web.staff.statistics.interim import Completers, Statistician

router = staff_router("/interim/question-order")


@router.get("")
def latest(request: Request, service: TheService, actor: Statistician) -> Response:
    return _board(request, service, actor, None)


@router.get("/{completers}")
def earlier(request: Request, service: TheService, actor: Statistician, completers: Completers) -> Response:
    return _board(request, service, actor, completers)


def _board(request: Request, service: Service, actor: Actor, completers: int | None) -> Response:
    if (order := service.study.question_order) is None:
        raise NotFound("The study folder has no question-order study.")
    with interim.viewing(service, actor, completers, QUESTION_ORDER) as (tx, shown):
        return page(
            request,
            "statistics/question_order",
            address=router.prefix,
            every=order.plan.interim.every,
            is_open=is_open(tx),
            randomised=count_randomised(tx),
            probability=probability,
            **shown,
        )


@router.post("")
def take_now(request: Request, service: TheService, actor: Statistician) -> Response:
    return interim.start_looks(request, service, actor, QUESTION_ORDER, router.prefix)


@router.get("/{completers}/report.html")
def report(service: TheService, actor: Statistician, completers: Completers) -> Response:
    return interim.stored_report(service, actor, completers, QUESTION_ORDER)
