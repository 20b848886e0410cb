"""Passes a list of any length as one value, so that a statement is compiled once and sent once."""

import json
from collections.abc import Sequence
from typing import Any, cast

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql import visitors
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from app.clock import in_utc


class _List(sa.TypeDecorator[Sequence[Any]]):
    impl, cache_ok = sa.Text, True

    def process_bind_param(self, value: Sequence[Any] | None, dialect: sa.Dialect) -> str:
        return json.dumps(value, default=lambda at: in_utc(at).isoformat())


class _Among(FunctionElement[bool]):
    inherit_cache = True


def among(column: sa.SQLColumnExpression[Any], name: str) -> sa.ColumnElement[bool]:
    """`column IN` a list of any length, which is given under that name."""
    return _Among(column, sa.bindparam(name, type_=_List))


@compiles(_Among)
def _among(element: _Among, compiler: SQLCompiler, **options: Any) -> str:
    column, given = (compiler.process(part, **options) for part in element.clauses)
    if compiler.dialect.name == "sqlite":
        return f"({column} IN (SELECT value FROM json_each({given})))"
    kind = next(iter(element.clauses)).type.compile(compiler.dialect)
    return f"({column} = ANY(ARRAY(SELECT json_array_elements_text({given}::json)::{kind})))"


def for_each_row(statement: sa.Insert | sa.Update, names: list[str]) -> sa.Insert | sa.Update:
    """Returns a statement for PostgreSQL that takes all its `rows` at once, and their `count`."""
    own = {each.key: each for each in visitors.iterate(statement) if isinstance(each, sa.BindParameter)}
    stored = [name for name in names if name not in own]
    columns = [
        sa.column(name, (own[name] if name in own else statement.table.c[name]).type) for name in names
    ]
    given = sa.func.json_to_recordset(sa.cast(sa.bindparam("rows", type_=_List), sa.JSON))
    listed = given.table_valued(*columns).render_derived(with_types=True)
    # Without the limit, the planner expects 100 rows, and may scan a whole table to change a few.
    rows = sa.select(listed).limit(sa.bindparam("count")).subquery()
    if isinstance(statement, sa.Insert):
        return statement.from_select(stored, sa.select(rows))

    def from_rows(element: Any, **_: Any) -> Any:
        return rows.c[element.key] if isinstance(element, sa.BindParameter) and element.key in names else None

    joined = statement.values({name: rows.c[name] for name in stored})
    return cast(sa.Update, visitors.replacement_traverse(joined, {"stop_on": [rows, *rows.c]}, from_rows))
