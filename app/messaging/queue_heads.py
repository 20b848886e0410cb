"""Finds the first text of each priority with one index seek, however many texts wait."""

from datetime import datetime

import sqlalchemy as sa

from app.messaging.models import PRIORITY, Message


def heads(*conditions: sa.ColumnElement[bool]) -> list[sa.ScalarSelect[datetime]]:
    """Selects each priority's earliest `not_before`. One of the conditions must name a status."""
    # Not min() or EXISTS, for which PostgreSQL reads a whole burst that its statistics have not yet seen.
    first = sa.select(Message.not_before).where(*conditions).order_by(Message.not_before).limit(1)
    return [
        first.filter_by(priority=priority).scalar_subquery() for priority in sorted(set(PRIORITY.values()))
    ]
