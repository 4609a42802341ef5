"""When a reference begins and ends, beside its video."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

_NO_DATE = datetime(1900, 1, 1)


@dataclass(frozen=True)
class Span:
    first_s: float  # Since the video's first frame.
    last_s: float
    video_start: datetime | timedelta | None = None  # On the clock, with or without its date.
    zones: Literal["both", "reference", "video", "neither"] | None = (
        None  # Which stated one. None for counts.
    )

    def between(self, first_s: float, last_s: float) -> str:
        """In the video's clock time where that is known, and otherwise in its seconds."""
        if self.video_start is None or max(abs(first_s), abs(last_s)) > 1e10:
            return f"{round(first_s)} to {round(last_s)} s"
        start = self.video_start
        first, last = (
            (start if isinstance(start, datetime) else _NO_DATE + start) + timedelta(seconds=each + 0.5)
            for each in (first_s, last_s)
        )
        day = "%Y-%m-%d " * isinstance(start, datetime)
        return f"{first:{day}%H:%M:%S} to {last:{day * (last.date() != first.date())}%H:%M:%S%z}"

    def __str__(self) -> str:
        return self.between(self.first_s, self.last_s)
