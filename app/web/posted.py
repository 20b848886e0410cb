"""A posted form, read before the route's thread starts."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Annotated

from fastapi import Depends, Request
from starlette.datastructures import ImmutableMultiDict

Fields = ImmutableMultiDict[str, str]


async def read_fields(request: Request) -> Fields:
    async with request.form() as form:
        return Fields([(name, value) for name, value in form.multi_items() if isinstance(value, str)])


def joined(posted: Mapping[str, str]) -> dict[str, str]:
    """One text for each name. Checkboxes post several values, which get a line each."""
    if not isinstance(posted, ImmutableMultiDict):
        return dict(posted)
    values = defaultdict(list)
    for name, value in posted.multi_items():
        values[name].append(value)
    return {name: "\n".join(texts) for name, texts in values.items()}


Posted = Annotated[Fields, Depends(read_fields)]
