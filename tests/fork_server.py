"""Starts the tests' workers and script processes by forking one interpreter that is loaded already.

Importing the libraries anew for each of several hundred runs would take half of the suite's time.
Modules marked `real_processes`, and tests that run `python -m bs_feed`, start them as users do.
"""

import atexit
import contextlib
import functools
import gc
import importlib
import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading
import types
from pathlib import Path

ROOT = Path(__file__).parents[1]
IS_AVAILABLE = sys.platform == "linux"
_SHARED = "BS_FEED_TEST_FORK_SERVER"
_LIBRARIES = ("pandas", "scipy.stats", "matplotlib.figure", "rich.console", "jinja2")
_OURS = ("cli", "api.runs", "calibration.fitting", "harness.workers.main")
_lock = threading.Lock()


def install(setattr=setattr):
    """Give bs-feed's two modules that start interpreters a `subprocess` that forks them."""
    from bs_feed.backtest.script import script_process
    from bs_feed.harness.workers import launch

    forking = types.SimpleNamespace(PIPE=subprocess.PIPE, Popen=Forked, run=run)
    for module in (launch, script_process) if IS_AVAILABLE else ():
        setattr(module, "subprocess", forking)


def run(command, *, stdout, env, check, pass_fds=()):
    with Forked(command, stdout=stdout, env=env, start_new_session=False, pass_fds=pass_fds) as one:
        return one


def shared_with(folder):
    """The environment and the descriptor with which a shell's `bs-feed` is forked too."""
    launcher = folder / "bs-feed"
    launcher.write_text(
        f'#!/bin/sh\nexec "{sys.executable}" -S -c '
        '"import tests.fork_server as server; server.run_command()" "$@"\n'
    )
    launcher.chmod(0o755)
    number = _server().fileno()
    return {_SHARED: str(number), "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}, [number]


def run_command():
    program = (
        "import sys, bs_feed.cli, tests.fork_server; tests.fork_server.install(); "
        "sys.exit(bs_feed.cli.main())"
    )
    command, server = [sys.executable, "-P", "-c", program, *sys.argv[1:]], _server().fileno()
    sys.exit(run(command, stdout=1, env={**os.environ}, check=False, pass_fds=[server]).returncode)


class Forked:
    """What `Popen([python, "-P", "-c", program, ...])` gives."""

    def __init__(self, command, *, stdout, env, start_new_session, pass_fds=(), **_):
        self._status, status_end = os.pipe()
        self.returncode, self._waiting, self._pipes = None, threading.Lock(), []
        streams, ends = [0, stdout, 2], [status_end]
        if stdout == subprocess.PIPE:
            (read, to_child), (from_child, write), (log, errors) = (os.pipe() for _ in range(3))
            self._pipes = [*map(os.fdopen, (to_child, from_child, log), ("wb", "rb", "rb"))]
            self.stdin, self.stdout, self.stderr = self._pipes
            streams = [read, write, errors]
            ends += streams
        request = [command[3:], env, str(Path.cwd()), start_new_session, [0, 1, 2, *pass_fds]]
        with _lock:
            message = json.dumps(request).encode()
            socket.send_fds(_server(), [message], [status_end, *streams, *pass_fds])
        for end in ends:
            os.close(end)
        self.pid = int(os.read(self._status, 8))

    def poll(self):
        with self._waiting:
            if self.returncode is None and select.select([self._status], [], [], 0)[0]:
                self.returncode = int(os.read(self._status, 8))
        return self.returncode

    def wait(self, timeout=None):
        select.select([self._status], [], [], timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("a forked interpreter", timeout)
        return self.returncode

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for pipe in self._pipes:
            with contextlib.suppress(OSError):
                pipe.close()
        self.wait()

    def __del__(self, close=os.close):
        close(self._status)


@functools.cache
def _server():
    if _SHARED in os.environ:
        return socket.socket(fileno=int(os.environ[_SHARED]))
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONHASHSEED": "0", "PYTHONPATH": str(ROOT)}
    environment |= {"PYTHONIOENCODING": "utf-8:backslashreplace", "PYTHONUNBUFFERED": ""}
    with theirs:
        # The shell ends at once, so the server is no child of a test that counts its children.
        command = ["sh", "-c", 'exec 3<&0; "$@" <&3 3<&- &', "sh", sys.executable, "-P", __file__]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        subprocess.run(command, stdin=theirs, env=environment, start_new_session=True, **quiet)
    atexit.register(ours.close)
    return ours


def _serve():
    """Fork for each request until the tests end. Only a child returns, with its request."""
    for name in (*_LIBRARIES, *(f"bs_feed.{name}" for name in _OURS)):
        importlib.import_module(name)
    sys.modules["bs_feed"].Market()._open(0, 0).take(2)
    gc.freeze()
    requests, statuses = socket.socket(fileno=os.dup(0)), {}

    def report_ends():
        for pid in list(statuses):
            if (ended := os.waitpid(pid, os.WNOHANG))[0]:
                with contextlib.suppress(OSError), os.fdopen(statuses.pop(pid), "wb") as status:
                    status.write(b"%8d" % os.waitstatus_to_exitcode(ended[1]))

    signal.signal(signal.SIGCHLD, lambda *_: None)
    woken, wake = socket.socketpair()
    wake.setblocking(False)
    signal.set_wakeup_fd(wake.fileno())
    while True:
        if woken in select.select([requests, woken], [], [])[0]:
            woken.recv(4096)
            report_ends()
            continue
        message, descriptors, *_ = socket.recv_fds(requests, 2**20, 8)
        if not message:
            sys.exit()
        if not (pid := os.fork()):
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            signal.signal(signal.SIGINT, signal.default_int_handler)
            for end in (requests, woken, wake):
                end.close()
            for status in statuses.values():
                os.close(status)
            return *json.loads(message), descriptors
        statuses[pid] = descriptors[0]
        for descriptor in descriptors[1:]:
            os.close(descriptor)


def _become(arguments, environment, folder, new_session, numbers, descriptors):
    import fcntl

    if new_session:
        os.setsid()
    os.write(descriptors[0], b"%8d" % os.getpid())
    copies = [fcntl.fcntl(one, fcntl.F_DUPFD, max(numbers) + 1) for one in descriptors[1:]]
    for descriptor in descriptors:
        os.close(descriptor)
    for copy, number in zip(copies, numbers, strict=True):
        os.dup2(copy, number)
        os.close(copy)
    for name, number in (("stdout", 1), ("stderr", 2)):  # the old objects remember their files
        stream = os.fdopen(number, "w", 1, "utf-8", "backslashreplace", closefd=False)
        setattr(sys, name, stream)
        setattr(sys, f"__{name}__", stream)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:1] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    program, *rest = arguments
    sys.argv[:] = ["-c", *rest]
    exec(program, {"__name__": "__main__"})


if __name__ == "__main__":
    _become(*_serve())
