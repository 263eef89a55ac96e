"""`RawMillChem-v0`, the oxide mill. Stored data sets name this module and its classes."""

from typing import Any, ClassVar

from rawmill_gym.envs.settings import ScenarioLoader
from rawmill_gym.envs.single import RawMillEnv
from rawmill_gym.envs.vector import RawMillVectorEnv
from rawmill_gym.process.gain_matrix.twin import MatrixTwin
from rawmill_gym.process.oxide.plant_file import load_oxide_scenario
from rawmill_gym.process.oxide.scenario import OXIDE_SCENARIOS
from rawmill_gym.process.plant import Scenario
from rawmill_gym.process.twin_file import read_twin
from rawmill_gym.support.files import document_kind


def _load_scenario(source: Any, min_correlation: float) -> Scenario:
    """An oxide plant, or a twin that holds AM."""
    is_twin = str(source) not in OXIDE_SCENARIOS and document_kind(str(source)) == "twin"
    if is_twin and isinstance(twin := read_twin(source), MatrixTwin):
        return twin
    return load_oxide_scenario(source)


class RawMillChemEnv(RawMillEnv):
    """The raw mill from its oxide balance: drifting materials, mixed, ground and sampled.

    Actions, keywords, start and end are those of `RawMill-v0`. The laboratory's results carry
    noise, and every reward is on the true composition.

    ## Scenarios
    - `"standard"`: drifting materials alone.
    - `"quarry"`: new faces change the clay in one step, and with it the loop gain. Limestone may
      go down to 40 %.
    - `"lab-faults"`: missing, late and wildly wrong samples, and blocked feeders.
    - `"analyser"`: a noisy, slowly biased cross-belt analyser reads the feed before the mill.
    - `"economic"`: steadier materials whose prices change.
    - `"five-feeders"`: limestone, ash, bauxite and iron are set, clay is the rest, and AM is held.
      An action has a value for each feed, and each lag the three moduli and then the four feeds.
    - The path of a TOML file with one's own materials, prices, targets and limits.

    ## Observations
    The lags of `RawMill-v0`, then these signals in this order:

    - `"am"`: the laboratory's AM, in tenths of the nominal. Where AM is not held, and not on
      `"standard"`.
    - `"faults"`, on `"lab-faults"`: 1 if the result is missing, so that the last one is repeated;
      and 1 if it is a period late. Wild samples and blockages are not flagged.
    - `"analyser"`, on `"analyser"`: LSF, SM and AM of the last period's feed.
    - `"prices"`, on `"economic"`: of limestone, clay and additive, in quarters of the nominal.
    - `"silo"`, on `"economic"` or if asked for: the laboratory's LSF and SM of the silo's outflow.

    `info` also has `am`, the scenario's own signals in plant units, and with prices the `cost`.

    ## Rewards
    Those of `RawMill-v0`, and `"economic"` where there are prices: minus the cost of a tonne
    above the cheapest mix within the bands, with a charge while the silo's outflow is outside them.
    """

    load_scenario: ClassVar[ScenarioLoader] = staticmethod(_load_scenario)


class RawMillChemVectorEnv(RawMillVectorEnv):
    """`num_envs` of `RawMillChemEnv`, stepped at once."""

    load_scenario: ClassVar[ScenarioLoader] = staticmethod(_load_scenario)
