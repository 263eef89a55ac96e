"""The moduli under the plant's own names, on the plant's own scale."""

from typing import NamedTuple


class Label(NamedTuple):
    """A modulus's name. It is held as `points` times the figure that the plant writes."""

    name: str
    points: float = 1.0

    def shown(self, value: float) -> float:
        return round(float(value) / self.points, 12)

    @property
    def in_points(self) -> str:
        """The name of the value as it is held."""
        return self.name if self.points == 1 else f"{self.points:g} {self.name}"


def labels_of(lime_name: str, count: int = 2) -> tuple[Label, ...]:
    """Of LSF or KH, of SM and, if the `count` is 3, of AM."""
    return (Label(lime_name, 100.0 if lime_name == "KH" else 1.0), Label("SM"), Label("AM"))[:count]
