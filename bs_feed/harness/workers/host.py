"""What an executor runs: a batch of tasks, each in a sandbox that is kept for the next batch.

The strategy never runs in the executor's own process, so it can neither hang nor kill it.
"""

import platform
import sys
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module

from bs_feed.harness.errors import WorkerError
from bs_feed.harness.workers.messages import Outcome, Parcel, Task
from bs_feed.harness.workers.sandbox import Sandbox

# An executor's processes are not always told that a run is over.
_LINGER_SECONDS = 2.0


@dataclass
class _Crew:
    idle: list[Sandbox] = field(default_factory=list)
    hired: set[Sandbox] = field(default_factory=set)


_lock = threading.Lock()
_crews: dict[str, _Crew] = {}
_dismissed: deque[str] = deque(maxlen=1000)


def versions() -> str:
    """What must be the same on every machine of a run."""
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return f"bs-feed {import_module('bs_feed').__version__} on Python {python}"


def hire(parcel: Parcel, count: int) -> None:
    """Start sandboxes side by side ahead of need. They stay until `dismiss`."""
    with _lock:
        crew = _crews.setdefault(parcel.run, _Crew())
        for _ in range(count):
            crew.idle.append(Sandbox(parcel))
            crew.hired.add(crew.idle[-1])


def run_batch(parcel: Parcel, tasks: Sequence[Task]) -> list[Outcome]:
    if parcel.versions != versions():
        raise WorkerError(
            f"The worker on {platform.node()} has {versions()}, but this run needs "
            f"{parcel.versions}. Install the same versions on every machine."
        )
    return [_run(parcel, task) for task in tasks]


def dismiss(run: str) -> None:
    """End a run's sandboxes in this process, busy or not."""
    with _lock:
        _dismissed.append(run)
        crew = _crews.pop(run, _Crew())
    for sandbox in crew.hired:
        sandbox.close()


def _run(parcel: Parcel, task: Task, *, retry: bool = True) -> Outcome:
    crew, sandbox = _take(parcel)
    outcome = sandbox.run(task)
    with _lock:
        crew.idle.append(sandbox)
    if retry and outcome.fault and sandbox.killed_from_outside:
        return _run(parcel, task, retry=False)
    return outcome


def _take(parcel: Parcel) -> tuple[_Crew, Sandbox]:
    with _lock:
        if parcel.run in _dismissed:
            raise WorkerError("The run is over.")
        crew = _crews.setdefault(parcel.run, _Crew())
        while crew.idle:
            sandbox = crew.idle.pop()
            if sandbox.claim():
                return crew, sandbox
            sandbox.close()
            crew.hired.remove(sandbox)
        sandbox = Sandbox(parcel, linger=_LINGER_SECONDS)
        crew.hired.add(sandbox)
        return crew, sandbox
