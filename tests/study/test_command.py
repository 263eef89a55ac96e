import copy
import dataclasses
import json
from pathlib import Path

import pytest

from rawmill_gym.cli.app import main
from rawmill_gym.cli.commands import study
from rawmill_gym.study.documents import FILES, markdown_report
from rawmill_gym.study.findings import RULE, all_findings
from rawmill_gym.study.rerun import run_study
from rawmill_gym.study.result_file import load_rerun
from rawmill_gym.study.size_and_grids import PUBLISHED, Design
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.jobs import Workers

SAMPLE = Path(__file__).parents[1] / "formats" / "samples" / "study-v1.json"
TINY = Design(2, 3, 50, **{name: (value,) for name, value in PUBLISHED.items()})


def rawmill(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["study", *map(str, arguments)])
    return stop.value.code


@pytest.mark.slow
def test_a_run_prints_verdicts_and_writes_what_two_cores_also_find(tmp_path, monkeypatch, capsys):
    design = dataclasses.replace(TINY, taps=(1, 2), move_factors=(0.0, 5.0))
    monkeypatch.setattr(study, "QUICK", design)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    assert rawmill("--quick") == 0

    folder, printed = tmp_path / "runs" / "study-quick", " ".join(capsys.readouterr().out.split())
    assert {file.name for file in folder.iterdir()} == set(FILES)
    assert RULE in printed
    assert "do not quote" in printed
    for finding in json.loads((folder / "study.json").read_text())["verdicts"]:
        assert f"{finding['claim']} {finding['verdict']}" in printed
    assert load_rerun(folder / "study.json") == run_study(design, Workers(processes=2))


def test_the_sample_of_the_format_is_reported_without_a_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(study.documents, "save_charts", lambda folder, rerun: None)
    assert rawmill("--load", SAMPLE, "--out", tmp_path) == 0
    assert "PID has the lowest std" in capsys.readouterr().out
    assert [file.name for file in tmp_path.iterdir()] == ["study.md"]


def test_a_report_replaces_none_of_another_size_and_shows_no_stale_months(tmp_path, monkeypatch):
    monkeypatch.setattr(study.documents, "save_charts", lambda folder, rerun: None)
    monkeypatch.chdir(tmp_path)
    full = Path(__file__).parents[2] / "baselines" / "study.json"
    assert rawmill("--load", full) == 0
    report = Path("runs/study/study.md").read_text()
    assert rawmill("--load", SAMPLE) == 0
    assert rawmill("--load", SAMPLE, "--out", "runs/study") == 2
    assert rawmill("--quick", "--out", "runs/study") == 2
    assert Path("runs/study/study.md").read_text() == report
    assert rawmill("--load", SAMPLE, "--out", "runs/study", "--overwrite") == 0

    document = json.loads(SAMPLE.read_text())
    document["fingerprints"]["stable"] = "0"
    Path("old.json").write_text(json.dumps(document))
    assert rawmill("--load", "old.json") == 2


def test_a_file_with_sorted_keys_reads_the_same(tmp_path):
    (path := tmp_path / "sorted.json").write_text(
        json.dumps(json.loads(SAMPLE.read_text()), sort_keys=True, indent=2), encoding="utf-8-sig"
    )
    assert markdown_report(load_rerun(path)) == markdown_report(load_rerun(SAMPLE))


def test_bad_options_are_refused_before_any_work(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(study, "run_study", lambda *arguments: pytest.fail("it ran"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("mine")
    for arguments, message in (
        (["--out", "file"], "not a folder"),
        (["--jobs", 0], "jobs must be"),
        (["--quick", "--load", SAMPLE], "not both"),
        (["--load", "absent.json"], "Cannot read absent.json"),
        (["--load", "file"], "not JSON"),
    ):
        assert rawmill(*arguments) == 2
        assert message in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.update(version=2), "Upgrade"),
        (lambda d: d["experiments"].pop("nominal"), "lacks 'nominal'"),
        (lambda d: d["controllers"]["pid"]["std"]["sm"].pop(), "shape"),
        (lambda d: d["controller_search"].append(d["controller_search"][0]), "shape"),
        (lambda d: d["experiments"]["dmc"].update(score=[1, None, 1]), "not a finite number"),
        (lambda d: d["design"].update(evaluation_months=10**9), "evaluation_months"),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, damage, message):
    document = json.loads(SAMPLE.read_text())
    damage(document)
    (path := tmp_path / "damaged.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"damaged.json.*{message}"):
        load_rerun(path)


@pytest.mark.parametrize(("factor", "verdict"), [(1.05, "holds"), (0.95, "contradicted")])
def test_verdicts_follow_the_measurements(factor, verdict):
    rerun = copy.deepcopy(load_rerun(SAMPLE))
    for name in ("dmc", "constrained-dmc"):
        for metric, scale in (("std", factor), ("stalls", factor), ("crossings", 1 / factor)):
            rerun.controllers["pid"][metric] = {"lsf": [4, 5, 7], "sm": [1, 2, 4]}
            rerun.controllers[name][metric] = {
                key: [scale * value for value in values]
                for key, values in rerun.controllers["pid"][metric].items()
            }
    for case, run in rerun.sampling.items():
        changes = ("stable" in case) + (", 1 h" not in case)
        run["score"] = [factor**-changes] * 3
    verdicts = {f.claim: f.verdict for part in all_findings(rerun).values() for f in part}
    for claim in (
        "PID has the lowest std",
        "PID wins by a little on LSF",
        "PID crosses the target most",
        "PID stalls least",
        "Faster sampling favours DMC (rescaled)",
        "Steadier materials favour DMC (retuned)",
        "Both together let DMC win (published)",
    ):
        assert verdicts[claim] == verdict, claim
