import dataclasses
from pathlib import Path

import pytest

from rawmill_gym.process.oxide.laws import Faults
from rawmill_gym.process.oxide.plant_file import load_oxide_scenario, read_plant
from rawmill_gym.process.oxide.scenario import OXIDE_SCENARIOS
from rawmill_gym.process.specification import Specification
from rawmill_gym.support.errors import InputError

SAMPLE = Path(__file__).parents[1] / "formats" / "samples" / "plant-v1.toml"
HEAD = 'format = "rawmill-gym/plant"\nversion = 1\n'


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "plant.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def test_the_saved_sample_of_version_1_opens():
    scenario = load_oxide_scenario(SAMPLE)
    assert scenario.specification == Specification(
        (98, 2.45), (4, 0.1), (60, 0.2), (88, 4), lab_delay_hours=0.5, silo_hours=8
    )
    assert scenario.plant.materials[1].analysis == (14, 47.5, 9.5, 3.8)
    assert scenario.plant.per_material("price").tolist() == [4.5, 7, 55]
    assert scenario.nominal.time_constants == (0.35, 0.35)
    assert scenario.always_observed == ("am", "prices", "silo")


def test_what_is_left_out_is_as_in_the_base(saved):
    file = read_plant(saved(HEAD + 'base = "quarry"\n[faults]\nwild_share = 0.1'))
    quarry = OXIDE_SCENARIOS["quarry"]
    assert file.specification() == quarry.specification
    assert file.plant == dataclasses.replace(quarry.limited_plant, faults=Faults(wild_share=0.1))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(saved, encoding):
    text = "# Mühle\n" + SAMPLE.read_text().replace("CaO", "CAO").replace("[clay]", "[Clay]")
    assert read_plant(saved(text.replace("\n", "\r\n").encode(encoding))) == read_plant(SAMPLE)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "starts with the lines format"),
        (HEAD.replace("1", "3"), "version is 3"),
        (HEAD.replace("1", '"1"'), "version must be a whole number"),
        (HEAD + "[sm]\ntarget = 2,5", "not TOML.*line 4.*decimal point"),
        (HEAD + "[limestoen]", "Did you mean 'limestone'"),
        (HEAD + 'base = "query"', "Did you mean 'quarry'"),
        (HEAD + "clay = 3", r"\[clay\] must be a table"),
        (HEAD + "[clay]\nlimits = [1, 2]", r"\[clay\] Unknown key 'limits'"),
        (HEAD + "[clay]\nCaO = 20", "lacks SiO2, Al2O3, Fe2O3"),
        (HEAD + "[clay]\nCaO = 20\ncao = 21", "given twice"),
        (HEAD + "clay = {CaO=0.2, SiO2=0.4, Al2O3=0.06, Fe2O3=0.03}", "in mass %"),
        (HEAD + "clay = {CaO=60, SiO2=60, Al2O3=6, Fe2O3=3}", "add up to 129"),
        (HEAD + "clay = {CaO=20, SiO2=nan, Al2O3=6, Fe2O3=3}", "SiO2 must be a finite"),
        (HEAD + '[clay]\nprice = "5"', r"\[clay\] price must be"),
        (HEAD + "[limestone]\nlimits = [80, 50]", r"\[limestone\] The lower limit"),
        (HEAD + "[limestone]\nlimits = [50, 60]", "cannot all hold: .*limestone at most 60 %"),
        (HEAD + "[sm]\ntarget = 6", "the highest SM is the clay's"),
        (HEAD + "[quarry]\nrichness = [2, 1]", "richness must rise"),
        (HEAD + "[laboratory]\nnoise = 0.01", "a list of 4"),
        (HEAD + "[market]\nprice_hours = 0", "price_hours must be"),
        (HEAD + "#" * 1_000_000, "larger than the limit"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(saved, text, reason):
    with pytest.raises(InputError, match=f"plant.toml.*{reason}"):
        load_oxide_scenario(saved(text))


def test_a_mistyped_scenario_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'analyser'"):
        load_oxide_scenario("analyzer")
