"""The time, processor time and memory that a process, its children and the database spend on one job."""

import os
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psutil


@dataclass
class Cost:
    seconds: float = 0
    own_seconds: float = 0
    database_seconds: float = 0  # SQLite's are among the process's own
    megabytes: float = 0  # the peak

    @property
    def processor_time(self):
        return (
            f"processor {self.own_seconds:.1f} s and {self.database_seconds:.1f} s in the database server;"
            f" load {os.getloadavg()[0]:.1f}"
        )


def _over_family(process, figure):
    total = 0
    for member in (process, *process.children(recursive=True)) if process else ():
        with suppress(psutil.NoSuchProcess):
            total += figure(member)
    return total


def _processor_seconds(process):
    return _over_family(process, lambda member: sum(member.cpu_times()[:4]))  # with children that have ended


def server_of(database):
    if database.is_sqlite:
        return None
    with database.engine.connect() as connection:
        return psutil.Process(connection.exec_driver_sql("SELECT pg_backend_pid()").scalar()).parent()


@contextmanager
def watching(pid, database):
    """Gives a cost that is filled in on leaving. The process may have ended by then, but not been reaped."""
    process, server, cost, over = psutil.Process(pid), server_of(database), Cost(), threading.Event()

    def watch_memory():
        while not over.wait(0.2):
            resident = _over_family(process, lambda member: member.memory_info().rss)
            cost.megabytes = max(cost.megabytes, resident / 1e6)

    watcher = threading.Thread(target=watch_memory)
    began, own, servers = time.perf_counter(), _processor_seconds(process), _processor_seconds(server)
    watcher.start()
    try:
        yield cost
    finally:
        cost.seconds = time.perf_counter() - began
        over.set()
        watcher.join()
    cost.own_seconds = _processor_seconds(process) - own
    cost.database_seconds = _processor_seconds(server) - servers


@contextmanager
def sharing(pids, database):
    """Gives the processor seconds of each named process and the database server, filled in on leaving."""
    processes = {name: psutil.Process(pid) for name, pid in pids.items()}
    if server := server_of(database):
        processes["database server"] = server
    used = {name: -_processor_seconds(process) for name, process in processes.items()}
    yield used
    for name, process in processes.items():
        used[name] += _processor_seconds(process)
