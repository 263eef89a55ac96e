import json
import shutil

import pytest

from rawmill_gym.support.files import open_document


def percent(rawmill, *arguments):
    rawmill("mix", *arguments, "--json", "mix.json")
    with open("mix.json") as file:
        return list(json.load(file)["percent"].values())


def test_the_nominal_mix_is_printed_with_its_gains(rawmill):
    words = rawmill("mix").words
    assert "limestone 65.26" in words
    assert "raw mix 100.00 42.80 13.49 3.03 2.26 100.00 2.55 1.34" in words
    assert "1 % of limestone for clay: LSF +3.32, SM -0.032." in words


def test_labahns_handbook_example(rawmill):
    line = (
        "--limestone 49.3 4.4 2.7 2.5 --clay 21.5 32.5 22.5 10.6 --additive 0.5 94.4 2.5 1.8 "
        "--hm 2 --sm 1.6"
    )
    assert percent(rawmill, *line.split()) == pytest.approx([82.5, 11.1, 6.4], abs=0.2)


def test_am_takes_the_place_of_sm(rawmill):
    assert percent(rawmill, "--am", 1.3408)[::2] == pytest.approx([65.2604, 2.9446], abs=1e-3)


def test_lsf_may_be_a_ratio(rawmill):
    assert percent(rawmill, "--lsf", 0.98) == percent(rawmill, "--lsf", 98)


def test_a_file_gives_the_saved_sample_of_version_1(rawmill, repository):
    samples = repository / "tests" / "formats" / "samples"
    with open_document(samples / "raw-mix-v1.json", "raw-mix", 1) as saved:
        assert (saved["moduli"]["lsf"], saved["moduli"]["sm"]) == pytest.approx((98, 2.45))
        expected = list(saved["percent"].values())
    assert percent(rawmill, samples / "plant-v1.toml") == pytest.approx(expected)


def test_a_meal_without_iron_has_no_am(rawmill):
    line = "--limestone 54 1.5 0.5 0 --clay 23.5 38.5 6 0 --additive 3 9 60 0 --json mix.json"
    assert "100.00 2.55 -" in rawmill("mix", *line.split()).words


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("--sm 4.3", "At LSF 100, SM can be from"),
        ("plant.toml --sm 1.2", "additive at most 4 %"),
        ("--lsf 100 --sm 2.5 --am 1.5", "two targets, but 3"),
        ("--clay 20 nan 6 3", "--clay: SiO2 must be"),
        ("--limestone 52,5 2 1 1", "'52,5' is not a number. Write it with a decimal point"),
        ("absent.toml", "Cannot read absent.toml"),
        ("plant.toml --json plant.toml", "plant.toml"),
    ],
)
def test_bad_input_is_explained(rawmill, repository, tmp_path, line, reason):
    original = repository / "data" / "plant.toml"
    shutil.copy(original, tmp_path)
    assert reason in rawmill("mix", *line.split(), status=2).words
    assert (tmp_path / "plant.toml").read_bytes() == original.read_bytes()
