"""Geweke's (2004) test: started from a draw of the prior and its data, a right sampler keeps
their joint law. So any function of parameters and data has the same mean before and after."""

import dataclasses

import numpy as np
import pytest
from helpers import z_limit
from scipy import integrate, stats

import fmado_dist as fm
from fmado_dist.fitting.bayes import chain, storms
from fmado_dist.fitting.bayes.model import Model, Priors

PLACES = np.array([[0, 0], [0.2, 0.05], [0.1, 0.3], [0.4, 0.3]])
PRIORS = Priors(0.4, 0.15, sill=(6, 0.6), range=(3, 6), tau=(4, 12), alpha=(4, 4))
DESIGNS = [np.c_[np.ones(4), [-1, 0, 0.5, 1]], np.ones((4, 1)), np.ones((4, 1))]


def draw_from_the_prior(name, processes, rng, years=5):
    model = Model(
        np.zeros((years, 4)),
        PLACES,
        PLACES[:3] if name == "hkevp" else None,
        DESIGNS[:processes],
        PRIORS,
    )
    state = chain.initial_state(model, rng)
    state["sills"] = PRIORS.sill[1] / rng.gamma(PRIORS.sill[0], size=processes)
    state["ranges"] = rng.beta(*PRIORS.range, processes)
    parts = [
        rng.multivariate_normal(
            design @ rng.normal(0, model.coefficient_sd(i), design.shape[1]),
            state["sills"][i] * np.exp(-model.distances / state["ranges"][i]),
        )
        for i, design in enumerate(model.designs)
    ]
    if name == "hkevp":
        alpha = rng.beta(*PRIORS.alpha)
        tau = rng.beta(*PRIORS.tau)
        logits = np.log([alpha / (1 - alpha), tau / (1 - tau)])
    else:
        alpha = tau = 1
        logits = []
    single_shape = rng.normal(size=1 if model.has_single_shape else 0)
    state["point"] = np.concatenate([*parts, single_shape, logits])
    z = fm.field("hkevp", alpha=alpha, tau=tau, knots=PLACES[:3]).sample(PLACES, years, rng)
    values = fm.GEV(*model.margins(state["point"])).from_frechet(z) if processes else z
    values[0, 1] = np.nan
    state["information"] = 8 * np.eye(model.size)
    state["step"] = np.array(0.45)
    return dataclasses.replace(model, values=values), state


def geweke_scores(name, processes, runs, iterations=8):
    rng = np.random.default_rng(0)
    changes = []
    for _ in range(runs):
        model, state = draw_from_the_prior(name, processes, rng)
        sampler = chain.Chain(model, state, rng)
        for _ in range(16):  # the partition of four sites soon forgets its start
            sampler.update_partition()

        def functions(state=state, sampler=sampler):
            own = np.concatenate([state["point"], np.log(state["sills"]), state["ranges"]])
            return np.concatenate([own, own**2, [sampler.likelihood.value]])

        before = functions()
        for _ in range(iterations):
            sampler.update()
        changes.append(functions() - before)
    assert np.mean(np.array(changes)[:, 0] != 0) > 0.95  # a sampler that stands still passes too
    return np.abs(np.mean(changes, axis=0)) / stats.sem(changes)


@pytest.mark.parametrize(
    ("name", "processes"), [("latent", 2), ("latent", 3), ("hkevp", 2), ("hkevp", 0)]
)
@pytest.mark.parametrize("runs", [400, pytest.param(6000, marks=pytest.mark.slow)])
@pytest.mark.long
def test_samplers_keep_the_joint_law(name, processes, runs, monkeypatch):
    monkeypatch.setattr("fmado_dist.fitting.bayes.storms._SITES_FOR_A_SWEEP", 2)  # several sweeps
    scores = geweke_scores(name, processes, runs)
    assert scores.max() < z_limit(4 * scores.size)


@pytest.mark.long
def test_that_fails_without_the_stable_density_in_the_update_of_alpha(monkeypatch):
    monkeypatch.setattr(storms, "stable_terms", lambda *_: (0.0, 0.0))
    scores = geweke_scores("hkevp", 0, 400)
    assert scores[0] > z_limit(4 * scores.size)


def test_stable_terms_are_the_integral_over_the_stable_density():
    # At α = ½ the stable law is Lévy's. Two sites at one knot are one storm, or two.
    alpha = 0.5
    total = 1.7
    moment = integrate.quad(
        lambda a: a * a * np.exp(-a * total) * stats.levy.pdf(a, scale=0.5), 0, np.inf
    )[0]
    logs = np.log([total])
    powers = np.array([total**alpha])
    terms = [
        np.exp(storms.stable_terms(alpha, logs, powers, np.array(sizes))[0])
        * total ** (alpha * len(sizes) - 2)
        for sizes in ([2], [1, 1])
    ]
    assert sum(terms) == pytest.approx(moment / alpha**2)


@pytest.mark.long
def test_the_effects_are_stable_again_when_the_data_are_averaged_out(backend):
    years = 20_000
    alpha = 0.35
    rng = np.random.default_rng(0)
    z = fm.field("hkevp", alpha=alpha, tau=0.15).sample(PLACES, years, rng)
    z[::3, 2] = np.nan
    model = Model(z, PLACES, PLACES, [], PRIORS)
    sampler = chain.Chain(
        model,
        chain.initial_state(model, rng) | {"point": np.log([alpha / (1 - alpha), 0.15 / 0.85])},
        rng,
    )
    for _ in range(16):
        sampler.update_partition()
    effects = np.exp(sampler.likelihood.storms.log_effects(rng))
    for t in (0.01, 1, 10):
        transform = np.exp(-t * effects)
        assert np.all(
            abs(transform.mean(axis=0) - np.exp(-(t**alpha))) < z_limit(32) * stats.sem(transform)
        )
    noise = (
        effects
        @ np.exp(fm.field("hkevp", alpha=alpha, tau=0.15).log_weights(PLACES) / alpha).T
        * z ** (-1 / alpha)
    )[:, 0]
    assert stats.kstest(noise, "expon").pvalue > 1e-4


def test_both_backends_walk_the_same_chain(backend, monkeypatch):
    monkeypatch.setattr("fmado_dist.fitting.bayes.storms._SITES_FOR_A_SWEEP", 1)
    model, _ = draw_from_the_prior("hkevp", 2, np.random.default_rng(0), years=20)
    found = chain.run_chain(model, chain.Schedule(10, 10, 1, 0))
    with fm.use_backend("numpy"):
        np.testing.assert_allclose(
            found["point"],
            chain.run_chain(model, chain.Schedule(10, 10, 1, 0))["point"],
            atol=1e-12,
        )
