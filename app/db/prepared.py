"""Statements that are compiled once and given straight to the driver, for the paths that run for every text.

SQLAlchemy spends ten times as long on building and running a small statement as the database does.
"""

from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import sqlalchemy as sa
from sqlalchemy.orm import Session
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.util import find_tables

from app.db.lists import for_each_row
from app.db.objects import Objects

Values = Mapping[str, Any]
Statement: TypeAlias = "sa.Select[*tuple[Any, ...]] | sa.Insert | sa.Update | sa.Delete"


class Prepared:
    """Values come by the names of the statement's `bindparam`s, or of the columns to insert or set.

    A list for IN is a constant of the statement, or else use `lists.among`. Mapped objects do not see what
    the statement writes, and SQLAlchemy's events do not see it run.
    """

    def __init__(self, statement: Statement, *, by_key: bool = False) -> None:
        """`by_key` says that it fetches a row by its primary key, which no change to another row affects."""
        self._statement = statement
        self._tables = frozenset(
            () if by_key else find_tables(statement, check_columns=True, include_crud=True)
        )
        self._compiled: dict[tuple[object, ...], _Compiled] = {}

    def rows(self, db: Session, /, **values: Any) -> list[Any]:
        """Returns named tuples, or plain ones if the statement selects a mapped class."""
        return self._execute(db, [values], reads=True)  # type: ignore[no-any-return]

    def column(self, db: Session, /, **values: Any) -> list[Any]:
        """Returns the first column of each row."""
        return [row[0] for row in self._execute(db, [values], reads=True)]

    def value(self, db: Session, /, **values: Any) -> Any:
        """Returns the first column of the first row, or None if there is no row."""
        rows = self._execute(db, [values], reads=True)
        return rows[0][0] if rows else None

    def run(self, db: Session, /, *each: Values) -> int:
        """Returns how many rows it changed. An insert or an update can take several sets of values."""
        return self._execute(db, each, reads=False) if each else 0

    def _may_go_before_flush(self, db: Session) -> bool:
        """Changes to rows of other tables can wait, so that a batch of tasks writes them together."""
        if not db.identity_map.check_modified() or db.new or db.deleted:
            return False
        return self._tables.isdisjoint({type(changed).__table__ for changed in db.dirty})

    def _compile(self, dialect: sa.Dialect, names: list[str], *, at_once: bool) -> "_Compiled":
        if not at_once:
            return _Compiled(self._statement, dialect, names)
        assert isinstance(self._statement, sa.Insert | sa.Update)
        return _Compiled(for_each_row(self._statement, names), dialect, ["rows", "count"])

    def _execute(self, db: Session, each: Sequence[Values], *, reads: bool) -> Any:
        if db.autoflush and not self._may_go_before_flush(db):
            db.flush()
        connection = db.connection()
        dialect, pooled = connection.dialect, connection.connection
        # psycopg's `executemany` costs almost as much for each row as a statement of its own.
        at_once = len(each) > 1 and dialect.name == "postgresql"
        if (compiled := self._compiled.get(key := (dialect.name, at_once, *each[0]))) is None:
            compiled = self._compiled[key] = self._compile(dialect, list(each[0]), at_once=at_once)
        if at_once:
            each = [{"rows": each, "count": len(each)}]
        try:
            # psycopg keeps its converters for as long as a cursor runs the same statement.
            if (cursor := pooled.info.get(compiled)) is None:
                cursor = pooled.info[compiled] = pooled.cursor()
            if len(each) == 1:
                cursor.execute(compiled.sql, compiled.bind(each[0]), **compiled.options)
            else:
                cursor.executemany(compiled.sql, [compiled.bind(values) for values in each])
            return compiled.read(db, cursor) if reads else cursor.rowcount
        except dialect.loaded_dbapi.Error as error:
            raise translated(connection, compiled.sql, error) from error


def translated(connection: sa.Connection, sql: str, error: Exception) -> Exception:
    """Returns SQLAlchemy's error for the driver's. It has no values, which are numbers and answers."""
    dialect = connection.dialect
    if is_lost := dialect.is_disconnect(error, connection.connection, None):  # type: ignore[arg-type]
        connection.invalidate(error)
    base = dialect.loaded_dbapi.Error
    return sa.exc.DBAPIError.instance(sql, None, error, base, connection_invalidated=is_lost, dialect=dialect)


class _Compiled:
    def __init__(self, statement: Statement, dialect: sa.Dialect, names: list[str]) -> None:
        self._objects: Objects | None = None
        if isinstance(statement, sa.Select) and (objects := Objects(statement)).mappers:
            self._objects, statement = objects, objects.as_columns
        compiled = statement.compile(dialect=dialect, column_keys=names)
        assert isinstance(compiled, SQLCompiler)
        expanded = compiled.construct_expanded_state(dict.fromkeys(names))
        self.sql, self._order = expanded.statement, expanded.positiontup
        self.options = {"prepare": True} if dialect.name == "postgresql" else {}
        self._dialect, self._columns = dialect, list(statement.exported_columns)
        encoders: dict[str, Callable[[Any], Any]] = {
            name: encode
            for parameter, name in compiled.bind_names.items()
            if not parameter.expanding
            and (encode := parameter.type.dialect_impl(dialect).bind_processor(dialect))
        } | dict(expanded.processors)
        constants, self._defaults = dict(expanded.parameters), {}
        for column in compiled.insert_prefetch:
            default: Any = column.default
            if default.is_scalar:
                constants[column.key] = default.arg
            else:
                self._defaults[column.key] = default.arg
        varying = {*names, *self._defaults}
        self._encoders = [(name, encode) for name, encode in encoders.items() if name in varying]
        self._constants = {
            name: encoders[name](value) if name in encoders else value
            for name, value in constants.items()
            if name not in varying
        }
        self._row: Any = None
        self._decoders: list[tuple[int, Callable[[Any], Any]]] = []

    def bind(self, values: Values) -> Any:
        bound = {**self._constants, **values}
        for name, default in self._defaults.items():
            bound[name] = default(None)
        for name, encode in self._encoders:
            bound[name] = encode(bound[name])
        return bound if self._order is None else [bound[name] for name in self._order]

    def read(self, db: Session, cursor: Any) -> list[Any]:
        if self._row is None:
            self._learn_columns(cursor.description)
        rows = cursor.fetchall()
        if rows and self._decoders:
            rows = list(map(list, rows))
            for position, decode in self._decoders:
                for row in rows:
                    if row[position] is not None:
                        row[position] = decode(row[position])
        if self._objects:
            return [self._objects.load(db, row) for row in rows]
        return [tuple.__new__(self._row, row) for row in rows]

    def _learn_columns(self, description: Sequence[Any]) -> None:
        dialect = self._dialect
        self._decoders = [
            (position, decode)
            for position, (column, described) in enumerate(zip(self._columns, description, strict=True))
            if (decode := column.type.dialect_impl(dialect).result_processor(dialect, described[1]))
        ]
        self._row = namedtuple("Row", [described[0] for described in description], rename=True)  # type: ignore[misc]
