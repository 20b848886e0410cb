"""A `cached_property` for values that are read from the database.

Python 3.11's holds one lock for all instances, so one transaction that waited would stop every other.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class lazy(Generic[T]):
    def __init__(self, read: Callable[[Any], T]) -> None:
        self._read, self.__doc__ = read, read.__doc__

    def __get__(self, instance: object, _owner: object = None) -> T:
        value = vars(instance)[self._read.__name__] = self._read(instance)
        return value
