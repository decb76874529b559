import numpy as np
import pytest
from numpy.testing import assert_allclose

from fusion_ros.commands.cli import main
from fusion_ros.kalman.models import MODELS


def derivative(function, at):
    steps = 1e-4 * np.eye(len(at))
    return np.transpose([np.subtract(function(at + d), function(at - d)) / 2e-4 for d in steps])


@pytest.mark.parametrize("name", MODELS)
def test_the_jacobians_match_perturbations(name):
    model = MODELS[name]()
    trial = model.simulate(steps=40)
    x, u = trial.truth[-1], trial.inputs[-1]
    assert_allclose(model.F(x, u), derivative(lambda x: model.f(x, u), x), atol=1e-7)
    assert_allclose(model.H(x), derivative(model.h, x), atol=1e-7)
    if len(u):
        assert_allclose(model.B(x, u), derivative(lambda u: model.f(x, u), u), atol=1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_the_covariance_is_honest(name):
    model, distances = MODELS[name](dt=0.5), []
    for seed in range(30):
        trial = model.simulate(steps=20, seed=seed)
        x, P = model.estimate(trial.inputs, trial.measurements)
        for k in (9, 19):
            error = model.space.difference(x[k], trial.truth[k])
            distances.append(error @ np.linalg.solve(P[k], error) / len(error))
    assert 0.6 < np.mean(distances) < 1.5


@pytest.mark.parametrize("name", MODELS)
def test_the_methods_agree_and_the_smoother_is_surer(name):
    model = MODELS[name]()
    _, inputs, _, measurements = model.simulate(steps=30)
    filtered = model.estimate(inputs, measurements)
    std = np.sqrt(np.diagonal(filtered.P, axis1=1, axis2=2))
    unscented = model.estimate(inputs, measurements, "unscented")
    assert np.max(np.abs(unscented.x - filtered.x) / std) < (1e-9 if model.linear else 0.3)
    smoothed = model.estimate(inputs, measurements, smooth=True)
    assert_allclose(smoothed.x[-1], filtered.x[-1])
    assert smoothed.P[0, 0, 0] < filtered.P[0, 0, 0]


@pytest.mark.parametrize("name", MODELS)
def test_each_example_saves_a_plot_of_all_four_things(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["example", name, "--out", "plot.svg"]) == 0
    plot = (tmp_path / "plot.svg").read_text(encoding="utf-8")
    assert all(f"-- {label} --" in plot for label in ("truth", "measurements", "estimate", "3σ"))
    assert capsys.readouterr().out.count("inside 3σ") == len(MODELS[name]().states)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--method", "linear"], "extended or unscented"),
        (["--seed", "-1"], "0 or more"),
        (["--out", "radar.csv"], ".png"),
    ],
)
def test_an_example_refuses_bad_flags(flags, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["example", "radar", *flags]) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
