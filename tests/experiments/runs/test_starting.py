"""Where a run starts, and how long it may take."""

import pytest

from spingym.errors import InputError, LimitError
from spingym.experiments import tune


def test_a_tuned_device_is_not_grounded_even_where_that_is_its_safe_state(run, fridge, folder):
    fridge.outputs["B"] = 0.4
    with pytest.raises(InputError, match=r"holds B = 0\.4 V"):
        run({"safe_state": {"B": 0}})
    assert not fridge.writes
    assert not folder.exists()


@pytest.mark.parametrize(("start", "expected"), [("present", 0.4), ("ground", 0.0), ({"B": 0.2}, 0.2)])
def test_the_start_is_the_one_asked_for(run, fridge, agent, start, expected):
    fridge.outputs["B"] = 0.4
    run(start=start)
    assert agent.briefing.start["B"] == expected


def test_a_run_starts_from_an_earlier_result_at_a_later_stage(run, fridge, agent, folder, tmp_path):
    first = run()
    fridge.outputs["A"] = -0.1
    second = run(start=folder, from_stage="fine", out=tmp_path / "second")
    assert agent.briefing.start == pytest.approx(first.controls)
    assert (second.verdict, "coarse" in second.stage_seconds) == ("success", False)


def test_a_result_from_another_chip_is_no_start(run, fridge, folder, tmp_path):
    run()
    fridge.writes.clear()
    with pytest.raises(InputError, match="from another device"):
        run({"chip": "next"}, start=folder, out=tmp_path / "second")
    (folder / "result.json").unlink()
    with pytest.raises(InputError, match="has no result"):
        run(start=folder, out=tmp_path / "second")
    assert not fridge.writes
    assert not (tmp_path / "second").exists()


def test_a_start_outside_the_limits_moves_nothing(run, fridge):
    with pytest.raises(LimitError):
        run(start={"A": 0.1, "B": 3.0})
    assert not fridge.writes


def test_a_folder_with_other_files_is_left_alone(run, fridge, folder):
    folder.mkdir()
    (folder / "report.html").write_text("mine", encoding="utf-8")
    with pytest.raises(InputError, match="other files"):
        run(resume=True)
    assert [file.read_text("utf-8") for file in folder.iterdir()] == ["mine"]


def test_the_lab_time_is_bounded_within_a_slow_sweep_and_can_be_raised(run, fridge):
    # By ramps and integration alone, the second line would end within the limit.
    result = run(max_lab_time=15)
    assert (result.verdict, result.reason) == ("no_claim", "The budget of 15 s of lab time is spent.")
    assert 15 <= result.lab_seconds == pytest.approx(fridge.clock.now(), abs=1e-9)
    assert result.lab_seconds < 15.3
    longer = run(max_lab_time=100, resume=True)
    assert (longer.verdict, longer.replayed) == ("success", 1)


def test_a_simulator_keeps_to_the_limit_too(tmp_path):
    result = tune("DonorTuneUp", "staged:recipe=published", out=tmp_path, max_lab_time=20)
    assert (result.verdict, result.lab_seconds <= 20) == ("no_claim", True)
