import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cclp_spark.kernels.scoring import network_scores, quadratic_scores


@given(st.integers(0, 200), st.integers(1, 11), st.integers(0, 70))
def test_scores_are_those_of_numpy_and_do_not_depend_on_the_batch(rows, signals, cut):
    rng = np.random.default_rng([rows, signals])
    shapes = (rows, signals), signals, (signals, 5), 5, 5
    z, weights, hidden, bias, output = (rng.standard_normal(shape, np.float32) for shape in shapes)
    linear, products = rng.normal(size=signals), rng.normal(size=(signals, signals))
    network, quadratic = network_scores(z, weights, hidden, bias, output), quadratic_scores(z, linear, products)
    assert network == pytest.approx(z @ weights + np.maximum(z @ hidden + bias, 0) @ output, abs=1e-4)
    assert quadratic == pytest.approx((z * (linear + z @ products.T)).sum(axis=1))
    assert np.array_equal(network_scores(z[cut:], weights, hidden, bias, output), network[cut:])
    assert np.array_equal(quadratic_scores(z[cut:], linear, products), quadratic[cut:])
