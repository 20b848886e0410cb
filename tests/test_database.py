"""Prepared statements must act as the ORM does, on both databases."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
import sqlalchemy as sa

from app.db import Database, Instant, insert_missing, insert_rows, row_with, rows_with
from app.db.lists import among
from app.db.prepared import Prepared
from app.lazy import lazy
from app.participants.models import Consent, Link, Participant
from app.participants.people import locking

pytestmark = pytest.mark.both_databases
NOW = datetime(2027, 10, 31, 2, 30, tzinfo=ZoneInfo("Europe/Stockholm"), fold=1)
_SET = Prepared(sa.update(Participant).where(Participant.id == sa.bindparam("person")))


def person(name, **values):
    return {"id": name, "language": "sv", "signup_code": "A", "link_salt": "s", "signed_up_at": NOW} | values


@pytest.fixture
def database(database_url):
    database = Database(database_url)
    with database.write() as db:
        insert_rows(db, Participant, [person("p1", phone="+46701740605"), person('p"2', phone=None)])
    yield database
    database.close()


def test_a_row_is_the_sessions_own_object_and_its_changes_are_saved(database):
    with database.write() as db:
        found = row_with(db, Participant, phone="+46701740605")
        assert found is db.get(Participant, "p1") is db.scalar(sa.select(Participant).filter_by(id="p1"))
        assert (found.stage, found.signed_up_at) == ("signed_up", datetime(2027, 10, 31, 1, 30, tzinfo=UTC))
        assert db.get(Participant, "p3") is None
        found.language = "en"
    with database.read() as db:
        assert db.scalar(sa.select(Participant.id).filter_by(language="en")) == "p1"


def test_a_statement_sees_changes_that_the_session_has_yet_to_write(database):
    with database.write() as db:
        db.get(Participant, "p1").language = "en"
        assert rows_with(db, Link, "digest", participant_id="p1") == []
        assert [each.id for each in rows_with(db, Participant, "id", language="en")] == ["p1"]
        db.add(Consent(participant_id="p1", version="v", language="en", given_at=NOW))
        db.delete(db.get_one(Consent, ("p1", "v")))
        assert row_with(db, Consent, language="en") is None


def test_locking_reads_the_row_afresh_and_a_rollback_undoes_a_change(database):
    lock = Prepared(locking(Participant.id == sa.bindparam("person")))
    with database.write() as db:
        known = db.get(Participant, "p1")
        _SET.run(db, {"person": "p1", "language": "en"})
        assert row_with(db, Participant, id="p1").language == "sv"
        assert lock.value(db, person="p1") is known and known.language == "en"
        with db.begin_nested() as attempt:
            known.language = "de"
            attempt.rollback()
        assert db.get(Participant, "p1").language == "en"


@pytest.mark.parametrize("wanted", [[], ["p1"], ['p"2', "p1", "p3"]])
def test_a_list_of_any_length_is_one_value(database, wanted):
    chosen = among(Participant.id, "people")
    inside, outside = (Prepared(sa.select(Participant.id).where(each)) for each in (chosen, ~chosen))
    with database.read() as db:
        assert set(inside.column(db, people=wanted)) == {"p1", 'p"2'} & set(wanted)
        assert set(outside.column(db, people=wanted)) == {"p1", 'p"2'} - set(wanted)


def test_a_refusal_is_the_usual_error(database):
    with pytest.raises(sa.exc.IntegrityError) as refusal, database.write() as db:
        insert_rows(db, Participant, [person("p3", phone="+46701740605", signup_code="PRIVATE")])
    assert "PRIVATE" not in str(refusal.value)
    with pytest.raises(ValueError, match="without a zone"), database.write() as db:
        _SET.run(db, {"person": "p1", "paused_at": NOW.replace(tzinfo=None)})


def test_a_read_keeps_nothing_but_its_prepared_statements(database):
    for _ in range(2):
        with database.read() as db:
            assert db.get(Participant, "p1").language == "sv"
            _SET.run(db, {"person": "p1", "language": "en"})
    if not database.is_sqlite:
        with database.read() as db:
            assert db.scalar(sa.text("SELECT count(*) FROM pg_prepared_statements")) >= 2


@pytest.mark.parametrize("microsecond", [0, 120])
def test_sqlite_stores_a_time_as_sqlalchemy_does(microsecond):
    dialect, at = sa.create_engine("sqlite://").dialect, NOW.replace(microsecond=microsecond).astimezone(UTC)
    stored = sa.DateTime().dialect_impl(dialect).bind_processor(dialect)(at)
    assert Instant().bind_processor(dialect)(at.astimezone(NOW.tzinfo)) == stored
    assert Instant().result_processor(dialect, None)(stored) == at


def test_one_transaction_that_waits_for_a_value_stops_no_other():
    both_reading = threading.Barrier(2, timeout=60)

    class Reader:
        @lazy
        def turn(self):
            return both_reading.wait()

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(lambda reader: (reader.turn, reader.turn), [Reader(), Reader()])) == [
            (0, 0),
            (1, 1),
        ]


def test_many_rows_are_written_as_each_would_be(database):
    odd = ['a "b" \\ å 😀', "", "%(rows)s"]
    with database.write() as db:
        rows = [
            person(name, signup_code=code) for name, code in zip(["p1", "p3", "p4"], odd[::-1], strict=True)
        ]
        assert insert_missing(db, Participant, rows) == 2
        changes = [
            {"person": name, "phone": phone, "paused_at": NOW}
            for name, phone in (("p1", None), ("p3", "1"), ("p9", "2"))
        ]
        assert _SET.run(db, *changes) == 2
    with database.read() as db:
        found = [
            (p.signup_code, p.stage, p.phone, p.paused_at)
            for p in rows_with(db, Participant, "id", language="sv")
            if p.id != 'p"2'
        ]
    at = NOW.astimezone(UTC)
    assert found == [
        ("A", "signed_up", None, at),
        ("", "signed_up", "1", at),
        (odd[0], "signed_up", None, None),
    ]
