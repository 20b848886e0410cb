"""Databases that are migrated once and then copied."""

import tempfile
from functools import cache
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from app.operations.schema import MIGRATIONS


def create_tables(url):
    """Runs the migrations and no more, so the database is not yet tied to a mode."""
    config = Config(attributes={"url": url})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, "head")


@cache
def _sqlite_template():
    with tempfile.TemporaryDirectory() as folder:
        create_tables(f"sqlite:///{folder}/template.db")
        return Path(folder, "template.db").read_bytes()


def copy_tables_if_new(url):
    """Makes the SQLite file that `url` names, unless it is there already."""
    if url.startswith("sqlite") and not (path := Path(sa.make_url(url).database)).exists():
        path.write_bytes(_sqlite_template())


def record_statements(database):
    """Returns a list that gains each statement that SQLite runs from now on, with its values."""
    statements = []
    sa.event.listen(
        database.engine, "checkout", lambda driver, *_: driver.set_trace_callback(statements.append)
    )
    return statements
