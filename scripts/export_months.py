"""Write the first 20 evaluation months of the `standard` track to data/months/."""

from pathlib import Path

from rawmill_gym.process.streams import Months
from rawmill_gym.process.table.generated import STANDARD

FOLDER = Path(__file__).parents[1] / "data" / "months"

if __name__ == "__main__":
    for number, table in enumerate(STANDARD.tables(Months.evaluation(range(20)), 400, 1.0)):
        table.save(FOLDER / f"standard-{number:02}.csv")
