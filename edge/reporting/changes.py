"""Logging a state only when it changes, so that a fault that lasts a month is one line."""

import logging


class StateLogger:
    def __init__(self, log: logging.Logger) -> None:
        self._log, self._last_logged = log, ""
        self.problem: str | None = None

    def info(self, state: str) -> None:
        self.problem = None
        self._log_once(logging.INFO, state)

    def warn(self, problem: str) -> None:
        self.problem = problem
        self._log_once(logging.WARNING, problem)

    def _log_once(self, level: int, words: str) -> None:
        if words != self._last_logged:
            self._last_logged = words
            self._log.log(level, "%s", words)
