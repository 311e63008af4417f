"""The loop and the driver, each by itself."""

from itertools import islice, pairwise

import numpy as np
import pytest
from planted import normal, plant

import oamp
from oamp.message import Fit, Message, Posterior, extrinsic
from oamp.methods.loop import iterate


@pytest.mark.parametrize("slope", [np.full((2, 1), 0.3), np.linspace(0.1, 0.9, 5)])
def test_extrinsic_divides_one_gaussian_out_of_a_product(slope):
    s, r = np.random.default_rng(0).normal(size=(2, 2, 5))
    np.testing.assert_allclose(extrinsic(r, s + slope * (r - s), slope), s)


def test_the_loop_passes_each_message_to_the_other_side():
    def linear(s, z):
        return Fit(Message(z.mean + 1, 1), 0, 0, p=Message(s.mean + 10, 1))

    def site(given):
        return Posterior(2 * given.mean, 1, 0, 1)

    def update(old, given, post):
        return Message(post.mean, 1)

    steps = iterate(linear, site, update, Message(0, 1), Message(0, 1), site, update)
    assert [post.mean for _, post in islice(steps, 3)] == [2, 42, 50]


@pytest.mark.parametrize("method", [oamp.OAMP, oamp.AMP, oamp.EP])
def test_change_is_the_relative_step_at_any_damping(method):
    rng, steps = np.random.default_rng(0), []
    case = plant(rng, normal(rng, (60, 100)))
    oamp.solve(case.A, case.y, method=method(damping=0.5), callback=steps.append)
    assert isinstance(steps[0], oamp.Step)
    for last, step in pairwise(steps[:10]):
        assert step.change == pytest.approx(
            np.linalg.norm(step.x - last.x) / np.linalg.norm(step.x)
        )
