"""Our end of the socket to the TensorRT worker."""

import os
import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Any

from edge.inference import worker
from edge.inference.network import InferenceError

_START_TIMEOUT_S = 60
_EXIT_TIMEOUT_S = 0.3


class WorkerLostError(InferenceError):
    """It hung or died, and has been killed."""


class WorkerKilledError(WorkerLostError):
    """Killed from outside: usually by the kernel's out-of-memory killer."""


class Worker:
    """One process. Calls must not overlap."""

    def __init__(self, python: str, in_background: bool = False) -> None:
        self.was_dismissed = False
        self._link, child_socket = socket.socketpair()
        with child_socket:
            try:
                command = [python, worker.__file__, str(child_socket.fileno())]
                self.process = subprocess.Popen(
                    command, stdin=subprocess.DEVNULL, stdout=2, pass_fds=[child_socket.fileno()]
                )
            except OSError as error:
                self._link.close()
                raise InferenceError(f"{python} cannot be run: {error.strerror}") from None
        if in_background:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self.process.pid, 19)
                # If a build exhausts the memory, the kernel is to end that and not the monitor.
                Path(f"/proc/{self.process.pid}/oom_score_adj").write_text("1000")
        try:
            self.about = self.ask(None, _START_TIMEOUT_S)[0]
        except InferenceError as error:
            self.close()
            raise InferenceError(f"{python}: {error}") from None

    def ask(
        self, request: dict[str, Any] | None, within_s: float, data: Any = b""
    ) -> tuple[dict[str, Any], bytearray]:
        try:
            self._link.settimeout(within_s)
            if request is not None:
                worker.send(self._link, request, data)
            answer, payload_bytes = worker.receive(self._link)
            worker.receive_into(self._link, output := bytearray(payload_bytes))
        except (OSError, EOFError, ValueError) as error:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(0 if isinstance(error, TimeoutError) else _EXIT_TIMEOUT_S)
            was_killed = self.process.returncode == -signal.SIGKILL and not self.was_dismissed
            self._end(0)
            if isinstance(error, TimeoutError):
                raise WorkerLostError(f"the TensorRT worker did not answer in {within_s:g} s") from None
            if was_killed:
                raise WorkerKilledError(
                    "the TensorRT worker was killed, probably for want of memory"
                ) from None
            raise WorkerLostError("the TensorRT worker died") from None
        if "error" in answer:
            raise InferenceError(answer["error"])
        return answer, output

    def close(self) -> None:
        self.was_dismissed = True
        self._end(1)

    def _end(self, within_s: float) -> None:
        with suppress(OSError):
            self._link.shutdown(socket.SHUT_RDWR)
        self._link.close()
        for timeout_s in (within_s, 0.2):  # A process stuck in the driver may outlive even SIGKILL.
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(timeout_s)
            self.process.kill()
