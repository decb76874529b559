"""The loops that kernels run give what numpy gives. Python can run the loops too, if slowly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusion_ros.core import products


def arguments(name, rng, n, m):
    def sparse(*shape):
        return rng.normal(size=shape) * (rng.random(shape) < 0.5)

    return {
        "copy_into": (sparse(n + m), sparse(n)),
        "accumulate": (sparse(n), sparse(n), 0.3),
        "inner": (sparse(n), sparse(n)),
        "weighted_sum": (sparse(m), sparse(m, n)),
        "product": (sparse(m, n), sparse(n, n + 1)),
        "product_with_transpose": (sparse(m, n), sparse(n + 1, n)),
        "add_product": (sparse(n, n + 1), sparse(m, n), sparse(m, n + 1), -0.7),
        "add_to_diagonal": (sparse(n, n), sparse(n), 0.5),
        "fade": (sparse(n, n), rng.random(n)),
        "put_symmetric": (
            sparse(n + m, n + m), rng.permutation(n + m)[:m], sparse(m, n + m), sparse(m, m),
        ),
    }[name]  # fmt: skip


@pytest.mark.parametrize("name", [name for name in vars(products) if f"_{name}" in vars(products)])
@given(seed=st.integers(0, 999), n=st.integers(1, 6), m=st.integers(0, 3))
def test_both_forms_agree(name, seed, n, m):
    ours, theirs = (arguments(name, np.random.default_rng(seed), n, m) for _ in range(2))
    results = getattr(products, f"_{name}")(*ours), getattr(products, name)(*theirs)
    for a, b in zip((*ours, results[0]), (*theirs, results[1]), strict=True):
        assert a is b is None or a == pytest.approx(b, abs=1e-12)
