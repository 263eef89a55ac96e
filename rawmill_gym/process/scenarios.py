"""From the `scenario` keyword of `RawMill-v0` to a scenario."""

import warnings
from pathlib import Path

from rawmill_gym.process.plant import Scenario, named_scenario
from rawmill_gym.process.table.dynamics import MIN_CORRELATION, TableScenario
from rawmill_gym.process.table.generated import FLEET, STABLE, STANDARD
from rawmill_gym.process.twin_file import read_twin
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.files import is_json
from rawmill_gym.support.types import PathLike

SCENARIOS: dict[str, Scenario] = {each.name: each for each in (STANDARD, STABLE, FLEET)}


def load_scenario(source: PathLike, min_correlation: float = MIN_CORRELATION) -> Scenario:
    """A named scenario, a twin or a dynamics table. A table's dropped rows give a warning."""
    if named := named_scenario(source, SCENARIOS, "a dynamics table or a twin"):
        return named
    if Path(source).suffix.lower() == ".toml":
        raise InputError(f"{source} is an oxide plant, which only RawMillChem-v0 can run.")
    if is_json(source):
        return read_twin(source)
    from rawmill_gym.process.table.table_file import read_table  # its readers are slow to import

    table = read_table(source)
    kept = table.well_fitted(min_correlation)
    if dropped := len(table) - len(kept):
        warnings.warn(
            f"{source}: dropped {dropped} of {len(table)} rows, "
            f"whose r_lsf or r_sm is under {min_correlation:g}.",
            stacklevel=2,
        )
    return TableScenario(name=f"table:{Path(source).name}", table=kept)
