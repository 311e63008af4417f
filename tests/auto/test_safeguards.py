"""Safeguards that a random problem seldom needs, each on made-up candidates."""

from dataclasses import replace

import numpy as np
import pytest
from planted import normal, plant

import oamp
from oamp.auto import relearning
from oamp.auto.candidate import Candidate, ChannelFit
from oamp.auto.diagnostics import check, check_winner
from oamp.auto.model import make_model
from oamp.auto.pool import Pool
from oamp.auto.running import Setup
from oamp.auto.sampling import can_resume, rivals
from oamp.auto.scaling import Scaling
from oamp.auto.uncertainty import widen, widen_between, widen_on_support
from oamp.linear.system import System
from oamp.methods.estimate import Estimate
from oamp.methods.ridge import Ridge
from oamp.methods.run import Monitor
from oamp.priors import BernoulliGaussian, Discrete, Gaussian
from oamp.priors.selection import misfits
from oamp.status import Status

M, N = 200, 400
RNG = np.random.default_rng(0)
CASE = plant(RNG, normal(RNG, (M, N)))
SPARSE = BernoulliGaussian(0.1)


def model(A=CASE.A, **options):
    return make_model(System(A), CASE.y[: A.shape[0]], **options)[1]


def made(gcv=1.0, x=CASE.x, dof=40, noise=1.0, method=None, prior=SPARSE, **fields):
    x, var = np.array([x]), np.full((1, len(x)), 1e-4)
    scalars = (np.full((1, 1), value) for value in (1e-4, dof / x.size, noise, gcv))
    estimate = Estimate(x, np.full((1, 1), 1e-3), x, var, *scalars)
    return replace(
        Candidate(estimate, prior, Status.CONVERGED, method or oamp.OAMP(), M, 400), **fields
    )


def best_of(*candidates, **options):
    pool = Pool(model(**options), Monitor.unseen(), named=False)
    pool.tried = [list(candidates)]
    return pool.best(0)


@pytest.mark.parametrize(
    ("simple", "other", "options"),
    [
        ({"method": Ridge(), "prior": Gaussian(), "dof": 150}, {}, {}),
        ({}, {"prior": BernoulliGaussian(0.1, 50)}, {"prior": SPARSE}),
        ({}, {"status": Status.MAX_ITER}, {}),
    ],
    ids=["ridge", "the prior given", "converged"],
)
def test_a_tie_goes_to_the_simpler_but_a_clear_lead_does_not(simple, other, options):
    simple = made(**simple)
    assert best_of(made(0.95, **other), simple, **options) is simple
    assert best_of(made(0.4, **other), simple, **options) is not simple


def test_no_run_claims_to_predict_better_than_it_fits():
    ours = model()
    setup = Setup.of(ours, [0], ours.site(), Scaling(ours.problem.system))
    (checked,) = check(setup, [made(1e-9, 0 * CASE.x, status=Status.MAX_ITER)])
    assert checked.gcv == pytest.approx(np.mean(CASE.y**2))


def test_ridge_in_place_of_the_callers_prior_is_unreliable():
    ridge = made(method=Ridge(), prior=Gaussian())
    assert "does not fit y" in check_winner(model(prior=SPARSE), ridge, [ridge], True).cause
    assert not check_winner(model(), ridge, [ridge], True).failed


def test_random_starts_that_never_agreed_are_unreliable():
    assert "no two random starts" in check_winner(model(), made(), [], False).cause


def test_a_run_that_cannot_have_seen_the_scale_is_unreliable():
    ours = model(channel=oamp.channels.Clipped())
    ours = replace(ours, survey=replace(ours.survey, scaled=np.zeros((1, 1), bool)))
    setup = Setup.of(ours, [0], ours.site(), Scaling(ours.problem.system))
    fit = ChannelFit(ours.problem.measured, np.ones(M), ())
    assert "does not show the scale" in check(setup, [made(channel_fit=fit)])[0].cause


def test_a_first_run_of_amp_that_did_not_settle_is_not_ranked():
    pool = Pool(model(), Monitor.unseen(), named=False)
    pool.tried = [[made(method=oamp.AMP(), status=Status.MAX_ITER)]]
    pool.check_amp()
    assert pool.tried == [[]]


def test_chains_that_end_in_different_modes_share_their_doubt():
    one, other = made(), made(x=np.roll(CASE.x, 1))
    both = widen_between(one, other)
    np.testing.assert_allclose(both.estimate.var[0], 1e-4 + (CASE.x - np.roll(CASE.x, 1)) ** 2 / 2)
    assert widen_between(made(dof=60), other).estimate.x is other.estimate.x


def test_runs_under_groups_that_disagree_share_theirs():
    ours, rival = model(groups=np.arange(N)), made(1.001, np.roll(CASE.x, 1))
    assert widen(ours, 0, made(), [rival], ours.problem.system).estimate.mse > 0.1


def test_doubt_about_the_scale_under_clipping_is_added_to_the_error():
    ours = model(channel=oamp.channels.Clipped())
    setup = Setup.of(ours, [0], ours.site(), Scaling(ours.problem.system))
    fit = ChannelFit(None, np.full(M, 1e6), (0.0, 99.0, np.inf))
    widened = widen_on_support(setup, 0, made(channel_fit=fit))
    np.testing.assert_allclose(widened.estimate.var[0], 1e-4 + CASE.x**2 / 100)


def test_a_failed_sampler_does_not_displace_a_better_answer():
    passed, stuck = made(0.9, status=Status.MAX_ITER), made(status=Status.MAX_ITER)
    assert rivals(model(), passed, stuck) and not rivals(model(), passed, made())
    assert rivals(model(), made(1.5), made()) and not rivals(model(), made(2.5), made())


def test_sampling_loses_neither_an_alphabet_nor_a_new_scale():
    assert can_resume(model(), made()) and not can_resume(model(), made(prior=Discrete([0, 1])))
    assert not can_resume(model(prior=SPARSE), made(prior=BernoulliGaussian(0.1, 50)))


@pytest.mark.parametrize(("gcv", "kept"), [(0.9, False), (0.6, True)])
def test_a_search_for_hidden_entries_must_find_more_than_chance_gives(gcv, kept, monkeypatch):
    pool, found = Pool(model(), Monitor.unseen(), named=False), made(gcv)
    pool.tried = [[made()]]
    hint = (np.ones((1, 2)), np.zeros((1, 2)), np.array([[0.0, 1]])), False
    monkeypatch.setattr(relearning, "select_mixture", lambda *_: hint)
    monkeypatch.setattr(relearning, "run_with_restarts", lambda *_: pool.tried[0].append(found))
    relearning.learn_mixture(pool, pool.scalings[0], [0])
    assert (pool.best(0) is found) == kept


def test_behind_a_lone_entry_less_evidence_starts_that_search():
    r = 1.1 * normal(np.random.default_rng(0), (1, 300))
    tau, evidence = np.ones((1, 1)), -(r**2) / 2
    lone, many = (
        misfits(r, tau, 1.0, evidence, np.full(r.shape, k / 300), None)[0] for k in (1, 30)
    )
    assert lone - many == pytest.approx(3)
