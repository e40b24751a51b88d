"""Small versions of the papers' studies. The references come from separate programs, with their tolerances."""

import importlib
from pathlib import Path

import pytest


@pytest.fixture
def paper(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    return lambda name: importlib.import_module(f"benchmarks.papers.{name}")


def test_the_printed_design_of_the_increasing_gain(paper):
    study = paper("increasing_gain")
    gains = [study.printed_final_gain(kf) for kf in study.PRINTED]
    assert gains == pytest.approx([1, 1.2588, 7.3506, 19.4381], abs=1e-4)
    rates = [study.growth_rate(kf, gain) for kf, gain in zip(study.PRINTED, gains, strict=True)]
    assert rates[1:] == pytest.approx([0.468, 7.732, 6.667], abs=1e-3)


def test_median_peaks_at_kf_1(paper):
    comparison = paper("increasing_gain").study(1, runs=150).comparison
    for name, peaks in {
        "the paper's increasing gain": [1.26, 0.98],
        "constant, by the usual threshold": [11.0, 63.3],
        "certified, constant": [2.63, 3.87],
        "certified, ramp over 0.5": [1.19, 1.12],
    }.items():
        assert comparison[name].median.peak_error[1:] == pytest.approx(peaks, rel=0.12)
        assert comparison[name].settled == 150


def test_mean_square_errors_under_output_noise(paper):
    comparison = paper("backstepping").study(1e-4, runs=3)
    for name, errors, tolerance in [
        ("high gain, theta = 8", [9.39e-5, 4.67e-3, 2.66e-2], 0.2),
        ("high gain, theta = 2", [3.36e-5, 1.19e-4, 2.82e-4], 0.2),
        ("backstepping, c = 2", [2.3e-6, 1.0e-5, 1.8e-4], 0.4),
    ]:
        assert comparison[name].median.mean_square_error == pytest.approx(errors, rel=tolerance)
    assert comparison["backstepping, c = 1"].completed == 0


def test_final_errors_without_noise(paper):
    study = paper("homogeneous")
    observers = {"high": study.high_gain(5), "sliding": study.homogeneous(3), "cascade": study.cascade(2.5)}
    found = study.study(observers, step=1e-4)
    assert found["high"].final_error == pytest.approx([5.6e-4, 0.040, 1.4, 29], rel=0.15)
    assert max(found["high"].peak_error) == pytest.approx(4250, rel=0.15)
    assert 0.02 < found["sliding"].final_error[3] < 0.2  # The band is about 700 steps wide.
    assert found["cascade"].final_error[3] == pytest.approx(5.3, rel=0.15)


def test_final_errors_with_noise(paper):
    study = paper("homogeneous")
    single = study.study({"L = 4": study.homogeneous(4)}, noisy_runs=5, step=1e-4)["L = 4"].final_error
    for ours, printed, factor in [
        (single, study.PRINTED_HOMOGENEOUS[4], 2.5),
        (study.cascade_errors(5, step=1e-4), study.PRINTED_CASCADE, 1.5),
    ]:
        assert all(1 / factor < a / b < factor for a, b in zip(ours, printed, strict=True))


def test_the_section_on_l2_gains(paper):
    rows = [line.strip("| ").split(" | ") for line in paper("l2_gains").section().splitlines() if line[:2] == "| "]
    last = {" ".join(row[:2]) if row[0] == "printed" else row[0]: row[-1] for row in rows}
    assert float(last["printed linear part"]) == pytest.approx(3.4752, rel=1e-3)
    assert float(last["printed, gamma = 80"]) == pytest.approx(7028.02, rel=1e-3)
    assert float(last["printed, gamma anywhere in [20.53, 80]"]) == pytest.approx(1.8588e6, rel=1e-3)
