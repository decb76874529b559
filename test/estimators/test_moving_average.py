import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fusion_ros.core.errors import FusionError
from fusion_ros.estimators.moving_average import MovingAverage, moving_average


def recursive(samples, window):
    average = MovingAverage(window)
    return np.array([average.update(sample) for sample in samples])


@pytest.mark.parametrize("form", [moving_average, recursive])
@given(st.integers(1, 40), st.integers(1, 50), st.sampled_from([(), (3,), (2, 2)]))
def test_each_output_is_the_mean_of_its_window(form, count, window, shape):
    samples = np.random.default_rng(count).normal(size=(count, *shape))
    expected = [samples[max(0, k + 1 - window) : k + 1].mean(axis=0) for k in range(count)]
    assert_allclose(form(samples, window), expected, atol=1e-13)


@pytest.mark.parametrize("form", [moving_average, recursive])
@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e300])
def test_a_wild_sample_is_forgotten_when_it_leaves_the_window(form, wild):
    samples = np.ones(20)
    samples[6] = wild
    assert_allclose(form(samples, 5)[11:], 1.0)


def test_reset_forgets_the_samples_and_their_shape():
    average = MovingAverage(3)
    average.update((1.0, 2.0))
    with pytest.raises(FusionError, match="shape"):
        average.update(5.0)
    average.reset()
    assert average.update(5.0) == 5.0


@pytest.mark.parametrize("form", [moving_average, recursive])
@pytest.mark.parametrize("window", [0, -1, 2.5])
def test_a_window_is_a_positive_count(form, window):
    with pytest.raises(FusionError, match="count of samples"):
        form([1.0], window)
