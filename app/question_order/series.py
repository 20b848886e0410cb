"""When the question-order study's interim looks fall due."""

from app.access.actions import Action
from app.question_order.models import Visitor
from app.reports.series import Series

QUESTION_ORDER = Series(
    "question_order",
    "question-order",
    Action.QUESTION_ORDER_REPORT_DOWNLOADED,
    lambda study: study.question_order.plan.interim.every if study.question_order else None,
    Visitor.completed_at,
)
