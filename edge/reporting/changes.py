"""Logging a state only when it changes, so that a fault that lasts a month is one line."""

import logging


class Changes:
    def __init__(self, log: logging.Logger) -> None:
        self._log, self._said = log, ""
        self.problem: str | None = None

    def tell(self, state: str) -> None:
        self.problem = None
        self._say(logging.INFO, state)

    def warn(self, problem: str) -> None:
        self.problem = problem
        self._say(logging.WARNING, problem)

    def _say(self, level: int, words: str) -> None:
        if words != self._said:
            self._said = words
            self._log.log(level, "%s", words)
