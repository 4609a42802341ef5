"""Someone who follows a page of the docs: their folder, their machines and their shell."""

import io
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import redirect_stdout, suppress
from pathlib import Path

from benchmarks.rig import wait_for
from edge.ward.embedded import free_port
from engines.cli import main as nicu_engines
from tests.docs.commands import CUT_DOWN, MUST_PRINT, RUNS_UNTIL, STAND_INS
from tests.docs.pages import PROJECT, Python


def entries(table, command):
    return [value for pattern, value in table.items() if re.search(pattern, command)]


class Reader:
    """`have` gives what each name in braces stands for. The current folder is theirs."""

    def __init__(self, folder, stack, have):
        self.folder, self._stack, self._have = folder, stack, have
        self.printed, self._running, self._tls_port = {}, [], free_port()
        (folder / ".venv/bin").mkdir(parents=True)
        for name in ("edge", "engines"):
            (program := folder / f".venv/bin/nicu-{name}").write_text(
                f'#!/bin/sh\nPYTHONPATH="{PROJECT}" exec "{sys.executable}" -m {name}.cli "$@"\n'
            )
            program.chmod(0o755)
        for name in ("Makefile", "pyproject.toml"):
            (folder / name).symlink_to(PROJECT / name)
        (folder / ".venv/installed").touch()
        self.env = dict.fromkeys(("NICU_EDGE_STATION_LISTEN", "NICU_EDGE_AIM_LISTEN"), "127.0.0.1:0")
        self.env["NICU_EDGE_RECORD_KEEP_FREE_GB"] = "0"

    def machine_for(self, command):
        """A box and its broker share one, and a station has its own."""
        return self.folder / ("station" if "--station" in command else "box")

    def run(self, command):
        line = command if isinstance(command, Python) else self._with_stand_ins(command)
        if isinstance(command, Python) or line.startswith(
            "nicu-engines "
        ):  # Here, so that PyTorch loads once.
            with redirect_stdout(printed := io.StringIO()):
                status = (
                    exec(line, {}) if isinstance(command, Python) else nicu_engines(shlex.split(line)[1:])
                )
            return self._check(command, status or 0, printed.getvalue())
        process, log = self._start(line, self.machine_for(command))
        if entries(RUNS_UNTIL, command):
            return self._running.append((command, process, log))
        self._check(command, process.wait(600), log.read_text())

    def finish(self):
        """Waits until each command that is still running has shown that it works, and then presses Ctrl-C."""
        for command, process, log in self._running:
            (wanted,) = entries(RUNS_UNTIL, command)
            with suppress(TimeoutError):
                wait_for(lambda: re.search(wanted, log.read_text()) or process.poll() is not None, 120)  # noqa: B023
            assert re.search(wanted, log.read_text()), f"{command}\n{log.read_text()}"
            os.killpg(process.pid, signal.SIGINT)
            status = process.wait(60)
            is_make = (
                command.startswith("make") and status == -signal.SIGINT
            )  # It passes the signal on, and dies of it.
            self._check(command, 0 if is_make else status, log.read_text())

    def _with_stand_ins(self, command):
        line = " ".join([command, *entries(CUT_DOWN, command)])
        for written, stand_in in STAND_INS.items():
            line = line.replace(written, stand_in)
        login = "station" if "--station" in command else "box"
        own = {
            "bed": len(self._running) + 1,
            "tls_port": self._tls_port,
            "enrolment": f"{self.folder}/box/etc/mosquitto/nicu/logins/{login}-*/",
        }
        return re.sub(r"\{(\w+)\}", lambda name: str(own.get(name[1]) or self._have(name[1])), line)

    def _start(self, line, machine):
        folders = [PROJECT / "tests/doubles/systemd", machine / "usr/local/bin", self.folder / ".venv/bin"]
        path = os.pathsep.join(map(str, [*folders, Path(sys.executable).parent, os.environ["PATH"]]))
        env = os.environ | self.env | {"MAKEFLAGS": "", "ARGS": "", "PATH": path, "MACHINE": str(machine)}
        if line.startswith("sudo "):
            env["NICU_EDGE_STATE_DIR"] = str(machine / "var/lib")
        log = self.folder / f"{len(list(self.folder.glob('*.log')))}.log"
        with log.open("w") as out:
            process = subprocess.Popen(
                ["bash", "-c", line],
                stdin=subprocess.PIPE,
                stdout=out,
                stderr=out,
                env=env,
                start_new_session=True,
            )
        self._stack.callback(_end, process)
        with suppress(BrokenPipeError), process.stdin:
            process.stdin.write(b"a long password\n")
        return process, log

    def _check(self, command, status, printed):
        self.printed[command] = printed
        assert status == 0 and "Traceback" not in printed, f"{command}\n{printed}"
        for wanted in entries(MUST_PRINT, command):
            assert re.search(wanted, printed), f"{command}\n{printed}"

    def output_of(self, words):
        return next(printed for command, printed in self.printed.items() if words in command)


def _end(process):
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
