import json
from pathlib import Path

import gymnasium as gym
import pytest

from rawmill_gym.process.scenarios import load_scenario
from rawmill_gym.support.errors import InputError

SAMPLES = Path(__file__).with_name("samples")
TWIN = SAMPLES / "twin-v1.json"
TWIN_WITH_SHEET = SAMPLES / "twin-v1-sheet.json"
TWIN_OF_EVERY_FEEDER = SAMPLES / "twin-v2.json"


def test_a_saved_twin_opens_and_makes_months():
    env = gym.make("RawMill-v0", scenario=str(TWIN))
    assert env.reset(seed=0)[1]["lsf"] == 100
    assert load_scenario(TWIN).nominal.gains[0][0] == pytest.approx(2.89, abs=0.01)


def test_a_saved_twin_still_reads_its_sheet(rawmill, tmp_path):
    lines = ["Time,WF1,WF2,WF3,LSF,SM", "01/02/2025 06:00,64.0,33.2,2.8,98.3,2.571"]
    (tmp_path / "day.csv").write_text("\n".join(lines))
    words = rawmill("advise", "day.csv", "--scenario", TWIN_WITH_SHEET, "--policy", "hold").words
    assert "2025-02-01 06:00" in words
    assert "WF3 2.80 2.80" in words


@pytest.mark.parametrize("sample", [TWIN, TWIN_WITH_SHEET, TWIN_OF_EVERY_FEEDER])
def test_a_twin_survives_saving_under_any_name_and_encoding(tmp_path, sample):
    twin, path = load_scenario(sample), tmp_path / "standard"
    twin.save(path)
    path.write_text(path.read_text(), encoding="utf-16")
    assert load_scenario(path).body() == twin.body()
    assert load_scenario(path).name != "standard"


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda twin: twin.update(version=3), "version 3"),
        (lambda twin: twin["law"].pop("gains"), "lacks 'gains'"),
        (lambda twin: twin["law"].update(gain=3), "Did you mean 'gains'"),
        (lambda twin: twin["law"].update(gains=[0, 1, 2]), "no effect"),
        (lambda twin: twin["specification"].update(bands=[0, 1]), "bands"),
        (lambda twin: twin["sheet"].pop("additive"), "lacks 'additive'"),
        (lambda twin: twin["sheet"].update(reading="dmy"), "reading must be an object"),
        (lambda twin: twin["sheet"].update(guessed_targets={"am": 1}), "Unknown modulus"),
    ],
)
def test_a_damaged_twin_is_refused(tmp_path, edit, cause):
    document = json.loads(TWIN_WITH_SHEET.read_text())
    edit(document)
    (tmp_path / "twin.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"twin.json.*{cause}"):
        load_scenario(tmp_path / "twin.json")


@pytest.mark.parametrize(
    ("command", "sample"),
    [("assess", "assessment-v1"), ("advise", "advice-v1"), ("advise", "advice-v1-feeds")],
)
def test_reports_keep_every_field_of_their_saved_samples(rawmill, repository, command, sample):
    rawmill(command, repository / "data" / "logs" / "simulated-mill.csv", "--json", "new.json")
    old, new = (json.loads(p.read_text()) for p in (SAMPLES / f"{sample}.json", Path("new.json")))
    assert {key: type(new[key]) for key in old} == {key: type(old[key]) for key in old}


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda twin: twin["law"]["gains"].pop(), "a row for each"),
        (lambda twin: twin["law"].update(gains=[[1, 2, 3]] * 3), "each modulus on its own"),
        (lambda twin: twin["law"].update(drift_correlation=[[1, 1, 1]] * 3), "positive definite"),
        (lambda twin: twin["specification"].pop("feeds"), "lacks 'feeds'"),
        (lambda twin: twin.update(version=1), "Unknown field"),
    ],
)
def test_a_damaged_twin_of_every_feeder_is_refused(tmp_path, edit, cause):
    document = json.loads(TWIN_OF_EVERY_FEEDER.read_text())
    edit(document)
    (tmp_path / "twin.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"twin.json.*{cause}"):
        load_scenario(tmp_path / "twin.json")
