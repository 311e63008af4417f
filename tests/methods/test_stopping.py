"""When a run ends, and how its messages are damped."""

import numpy as np
import pytest

from oamp.message import Message, Posterior
from oamp.methods.ep import MomentMatching
from oamp.methods.estimate import Estimate
from oamp.methods.run import Monitor, run
from oamp.methods.stopping import CycleAverage, Patience
from oamp.methods.updates import Damping

ONE = np.ones((1, 1))


def at(x, risk=1.0):
    x = np.array([x], float)
    return Estimate(x, ONE, x, np.ones_like(x), ONE, ONE / 2, ONE, risk * ONE)


class Never:
    def ceiling(self, least_risk):
        return np.inf

    def settled(self, estimate, moved, change):
        return iter(())


def test_a_cycle_ends_as_its_average_with_its_variance_added():
    cycle = CycleAverage()
    *_, (ended, average) = (cycle.add(at([3 + (-1) ** k, 5, 5, 5])) for k in range(48))
    assert ended.all()
    np.testing.assert_allclose([average.x[0], average.var[0]], [[3, 5, 5, 5], [2, 1, 1, 1]])


@pytest.mark.parametrize(("decay", "gives_up"), [(1, True), (0.998, False)])
def test_a_run_that_has_stopped_improving_is_given_up(decay, gives_up):
    estimates, steps = (at([k % 2], decay**k) for k in range(999)), []
    ((_, _, status),) = run(
        estimates, Never(), Monitor.unseen(), lambda *_: steps.append(1), patience=Patience()
    )
    assert status == "max_iter" and (len(steps) < 70) == gives_up


def test_damping_tightens_only_while_the_estimate_oscillates():
    swinging, steady = Damping(None, 1), Damping(None, 1)
    for k in range(6):
        swinging.watch(ONE * (k % 2), np.float64(1))
        steady.watch(ONE * k, np.float64(1))
    assert swinging.share < 0.3 and steady.share == 1


def matched(old_var, posterior_var):
    zero, update = np.zeros((1, 4)), MomentMatching(Damping(1, 1), 0 * ONE)
    post = Posterior(zero, np.array([posterior_var]), ONE, ONE)
    return update(Message(zero, zero + old_var), Message(zero, zero + 1), post).var[0]


def test_ep_shares_out_a_posterior_variance_above_the_noise():
    var = matched(1e6, [2, 0.1, 0.1, 0.1])
    assert np.sum(var / (1 + var)) == pytest.approx(2.3)


def test_ep_lets_no_variance_leap():
    assert matched(0.01, [0.98] * 4).max() == pytest.approx(1.03)
