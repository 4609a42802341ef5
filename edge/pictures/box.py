"""Rectangles in a picture."""

from __future__ import annotations

from typing import NamedTuple


class Box(NamedTuple):
    """Left, top, width and height, in whole pixels or cells."""

    x: int
    y: int
    width: int
    height: int

    @classmethod
    def between(cls, left: float, top: float, right: float, bottom: float) -> Box:
        x, y = round(left), round(top)
        return cls(x, y, max(0, round(right) - x), max(0, round(bottom) - y))

    @property
    def right(self) -> int:
        return self.x + self.width

    @property
    def bottom(self) -> int:
        return self.y + self.height

    @property
    def area(self) -> int:
        return self.width * self.height

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.y, self.bottom), slice(self.x, self.right)

    def within(self, other: Box) -> Box:
        """The part inside `other`; its area is 0 if there is none."""
        left, top = max(self.x, other.x), max(self.y, other.y)
        return Box.between(left, top, min(self.right, other.right), min(self.bottom, other.bottom))

    def overlap(self, other: Box) -> float:
        """Intersection over union."""
        shared = self.within(other).area
        return shared / max(1, self.area + other.area - shared)

    def grown(self, share: float) -> Box:
        """Wider on every side by `share` of the width or height."""
        dx, dy = share * self.width, share * self.height
        return Box.between(self.x - dx, self.y - dy, self.right + dx, self.bottom + dy)
