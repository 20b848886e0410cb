"""Connections and column types that behave alike on SQLite and PostgreSQL."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from enum import StrEnum
from functools import cache, lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import sqlalchemy as sa
from sqlalchemy.orm import DeclarativeBase, MappedColumn, Session, mapped_column
from sqlalchemy.orm.attributes import instance_state

from app.clock import in_utc
from app.db.prepared import Prepared, Values, translated
from app.db.waits import BoundedCall, RetryingPool, WriteTurns, short_lock_waits

_PING_SECONDS = 10
# The database is unreachable, busy or out of connections. The work is not at fault, and is tried again.
PASSING_FAULTS = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError)


class Sensitivity(StrEnum):
    OPEN = "open"
    IDENTIFYING = "identifying"  # a number, free text, or a key to an account
    UNBLINDING = "unblinding"  # says something about one person's allocation


def open_column(*args: Any, **options: Any) -> MappedColumn[Any]:
    return mapped_column(*args, info={"sensitivity": Sensitivity.OPEN}, **options)


def identifying_column(*args: Any, **options: Any) -> MappedColumn[Any]:
    return mapped_column(*args, info={"sensitivity": Sensitivity.IDENTIFYING}, **options)


def staff_text_column(**options: Any) -> MappedColumn[Any]:
    """What staff write about a person. Erasure empties it, in the rows with their `participant_id`."""
    return mapped_column(info={"sensitivity": Sensitivity.IDENTIFYING, "is_staff_text": True}, **options)


def unblinding_column(*args: Any, **options: Any) -> MappedColumn[Any]:
    return mapped_column(*args, info={"sensitivity": Sensitivity.UNBLINDING}, **options)


class Instant(sa.TypeDecorator[datetime]):
    """A time that is stored and read in UTC. SQLite would drop an offset without converting it."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and in_utc(value)

    # These write and read SQLAlchemy's own format for SQLite, several times as fast.
    def bind_processor(self, dialect: sa.Dialect) -> Any:
        if dialect.name == "sqlite":
            return lambda value: value and _as_text(value if value.tzinfo is UTC else in_utc(value))
        return lambda value: value and in_utc(value)

    def result_processor(self, dialect: sa.Dialect, coltype: object) -> Any:
        if dialect.name == "sqlite":
            return _from_text
        return lambda stored: stored and stored.astimezone(UTC)


@lru_cache(maxsize=1024)  # the rows of a batch share most of their times
def _as_text(at: datetime) -> str:
    return at.isoformat(" ", "microseconds")[:-6]


@lru_cache(maxsize=4096)
def _from_text(stored: str | None) -> datetime | None:
    return datetime.fromisoformat(stored).replace(tzinfo=UTC) if stored else None


class Base(DeclarativeBase):
    metadata = sa.MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "ck": "ck_%(table_name)s_%(constraint_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        datetime: Instant,
        str: sa.Text,
        float: sa.Double,
        dict[str, Any]: sa.JSON,
        list[int]: sa.JSON,
        list[str]: sa.JSON,
    }


Row = TypeVar("Row", bound=Base)


def random_id(prefix: str) -> str:
    """Returns an id that reveals no order. It starts with a letter, so no spreadsheet
    reads it as a number.
    """
    return prefix + "".join(secrets.choice("23456789abcdefghjkmnpqrstuvwxyz") for _ in range(12))


def insert_new(db: Session, model: type[Base], /, **values: Any) -> bool:
    """Inserts the row unless a unique key already holds it, and says which. Safe under concurrency."""
    return insert_missing(db, model, [values]) == 1


def insert_missing(db: Session, model: type[Base], rows: Sequence[Values]) -> int:
    """Inserts those of the rows that no unique key holds already, and counts them."""
    return _insert_unless_present(db.get_bind().dialect.name, model).run(db, *rows)


@cache
def _insert_unless_present(dialect: str, model: type[Base]) -> Prepared:
    insert = import_module(f"sqlalchemy.dialects.{dialect}").insert  # the other dialect need not load
    return Prepared(insert(model).on_conflict_do_nothing().inline())


def insert_rows(db: Session, model: type[Base], rows: Sequence[Values]) -> None:
    """For rows that nothing needs as objects."""
    _insert(model).run(db, *rows)


@cache
def _insert(model: type[Base]) -> Prepared:
    return Prepared(sa.insert(model).inline())


def rows_with(db: Session, model: type[Row], order: str, /, **equal: Any) -> list[Row]:
    """Returns the rows whose columns have these values, through a statement that is built once."""
    empty = tuple(name for name, value in equal.items() if value is None)
    return _select_by(model, order, tuple(equal), empty).column(db, **equal)


def row_with(db: Session, model: type[Row], /, **equal: Any) -> Row | None:
    """The same for columns that at most one row can match."""
    return _select_by(model, None, tuple(equal), ()).value(db, **equal)  # type: ignore[no-any-return]


@cache
def _select_by(
    model: type[Base], order: str | None, names: tuple[str, ...], empty: tuple[str, ...]
) -> Prepared:
    wanted: dict[str, Any] = {name: None if name in empty else sa.bindparam(name) for name in names}
    query = sa.select(model).filter_by(**wanted).order_by(order and getattr(model, order))
    return Prepared(query, by_key=list(names) == _key_names(model))


class _Session(Session):
    """Fetches a row by its key through a prepared statement, since most transactions do so."""

    def get(self, entity: Any, ident: Any, **options: Any) -> Any:
        if not any(options.values()) and (names := _key_names(entity)):
            key = ident if isinstance(ident, tuple) else (ident,)
            if (known := self.identity_map.get(entity.__mapper__.identity_key_from_primary_key(key))) is None:
                return row_with(self, entity, **dict(zip(names, key, strict=True)))
            if not instance_state(known).expired:
                return known
        return super().get(entity, ident, **options)


@cache
def _key_names(model: type[Base]) -> list[str]:
    """Empty if some columns are too large to be read with every row."""
    mapper = model.__mapper__
    return [] if any(each.deferred for each in mapper.column_attrs) else [c.name for c in mapper.primary_key]


def sqlite_file(url: str) -> Path | None:
    address = sa.make_url(url)
    if address.get_backend_name() != "sqlite" or not address.database:
        return None
    return Path(address.database.removeprefix("file:") if "uri" in address.query else address.database)


def create_private_file(url: str) -> None:
    """Makes a missing SQLite file for its owner only. SQLite gives the side files the same mode."""
    if file := sqlite_file(url):
        # Never opens a file that exists: closing it would drop this process's locks on it.
        with suppress(OSError):  # SQLite reports a folder that is missing or read-only
            os.close(os.open(os.path.realpath(file), os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))


class Database:
    def __init__(self, url: str) -> None:
        self.is_sqlite = url.startswith("sqlite")
        self.engine = sa.create_engine(
            url,
            hide_parameters=True,  # errors reach logs, and parameters are numbers and answers
            poolclass=RetryingPool,
            pool_size=10,
            max_overflow=10,
            pool_timeout=1,
            pool_pre_ping=not self.is_sqlite,
        )
        self._writer = self._snapshot = self.engine
        self._writers = WriteTurns()
        self._ping = BoundedCall(self._touch, _PING_SECONDS)
        if self.is_sqlite:
            create_private_file(url)
            sa.event.listen(self.engine, "do_connect", self._set_first_lock_wait)
            sa.event.listen(self.engine, "connect", _prepare_sqlite)
            sa.event.listen(self.engine, "checkout", self._set_lock_wait)
            sa.event.listen(self.engine, "begin", _begin_sqlite)
            self._writer = self.engine.execution_options(writes=True)
        else:
            from app.db.postgres import WatchedServer  # a trial on SQLite need not load psycopg

            sa.event.listen(self.engine, "do_connect", WatchedServer().connect)
            self._snapshot = self.engine.execution_options(isolation_level="REPEATABLE READ")

    @contextmanager
    def write(self) -> Iterator[Session]:
        """Commits on leaving, or rolls back on an exception."""
        turn = self._writers.turn() if self.is_sqlite else nullcontext()
        with turn, _Session(self._writer, expire_on_commit=False) as db, db.begin():
            yield db

    @contextmanager
    def read(self, *, snapshot: bool = False) -> Iterator[Session]:
        """Never commits. With `snapshot`, every query sees the same moment."""
        with _Session(self._snapshot if snapshot else self.engine, autoflush=False) as db:
            yield db

    def ping(self) -> None:
        """Raises one of PASSING_FAULTS within seconds, unless a transaction that writes can begin."""
        if not self._ping.finishes():
            raise sa.exc.TimeoutError("the database does not answer")

    def close(self) -> None:
        self.engine.dispose()

    def _touch(self) -> None:
        with short_lock_waits(), self.write() as db:
            db.execute(sa.text("SELECT 1 FROM trial_state")).all()

    def _set_first_lock_wait(self, _dialect: object, _record: object, _args: object, options: Any) -> None:
        options["timeout"] = self._writers.lock_seconds()

    def _set_lock_wait(self, connection: Any, record: Any, _proxy: object) -> None:
        if (seconds := self._writers.lock_seconds()) != record.info.get("lock wait"):
            connection.execute(f"PRAGMA busy_timeout={seconds * 1000:.0f}")
            record.info["lock wait"] = seconds


def _prepare_sqlite(connection: Any, _record: object) -> None:
    connection.isolation_level = None  # we begin transactions ourselves
    for pragma in ("journal_mode=WAL", "foreign_keys=ON", "synchronous=FULL", "secure_delete=ON"):
        connection.execute(f"PRAGMA {pragma}")


def _begin_sqlite(connection: sa.Connection) -> None:
    # A writer that began as a reader loses updates or fails when it upgrades its lock.
    begin = "BEGIN IMMEDIATE" if connection.get_execution_options().get("writes") else "BEGIN"
    try:
        connection.connection.cursor().execute(begin)
    except connection.dialect.loaded_dbapi.Error as error:
        raise translated(connection, begin, error) from error
