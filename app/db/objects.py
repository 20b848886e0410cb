"""Turns the rows of a prepared statement into the session's mapped objects."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Mapper, Session
from sqlalchemy.orm.attributes import instance_state, set_committed_value


class Objects:
    """As in a query through the ORM, an object that the session has is kept, unless `populate_existing`."""

    def __init__(self, statement: "sa.Select[*tuple[Any, ...]]") -> None:
        columns: list[Any] = []
        self._parts: list[tuple[Mapper[Any] | None, int, list[str], list[int]]] = []
        for selected in (each["expr"] for each in statement.column_descriptions):
            if isinstance(selected, type):
                mapper: Mapper[Any] = sa.inspect(selected)
                names = mapper.columns.keys()
                keys = [len(columns) + names.index(column.name) for column in mapper.primary_key]
                self._parts.append((mapper, len(columns), names, keys))
                columns += mapper.columns
            else:
                self._parts.append((None, len(columns), [], []))
                columns.append(selected)
        self.mappers = [mapper for mapper, *_ in self._parts if mapper]
        self.as_columns = statement.with_only_columns(*columns)
        self._refreshes = statement.get_execution_options().get("populate_existing", False)

    def load(self, db: Session, row: Sequence[Any]) -> tuple[Any, ...]:
        parts = []
        for mapper, start, names, keys in self._parts:
            if mapper is None or row[keys[0]] is None:  # a column, or what an outer join did not find
                parts.append(row[start])
                continue
            values = zip(names, row[start:], strict=False)
            key = mapper.identity_key_from_primary_key(tuple([row[position] for position in keys]))
            if (found := db.identity_map.get(key)) is None:
                found = mapper.class_manager.new_instance()
                vars(found).update(values)
                state = instance_state(found)
                state.key, state.session_id = key, db.hash_key  # cheaper than `Session.add`
                db.identity_map.add(state)
            elif self._refreshes:
                for name, value in values:
                    if vars(found).get(name, self) != value:
                        set_committed_value(found, name, value)
            parts.append(found)
        return tuple(parts)
