"""What the three samplers of the paper's model share: their state, start and output."""

import numpy as np
from numpy.random import Generator

from rotcop_cli import copulas
from rotcop_cli.mcmc.sampler import BATCH, Sampler
from rotcop_cli.models.mixture.lags import lagged_sum
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.state import State, Tuning, make_work
from rotcop_cli.models.rotations.problem import Problem
from rotcop_cli.numerics import Array

TARGET_ACCEPTANCE = 0.35


def dispersed_start(rng: Generator, prior: MixturePrior) -> State:
    steps, components = len(prior.a), len(prior.base)
    flat = np.ones(components)
    omega = rng.dirichlet(flat)
    mu = np.exp(rng.uniform(0, 3, 1))
    eta = rng.multinomial(rng.poisson(mu[0], steps) if prior.learn_a else prior.a, omega)
    excess = min(4.0, prior.excess_max) * np.exp(rng.uniform(-2.5, 0, (steps, components)))
    return State(
        pi=rng.dirichlet(flat, steps),
        excess=excess,
        beta=prior.d / excess.mean(axis=0),
        log_omega=np.log(omega),
        eta=eta,
        lagged=lagged_sum(eta, prior.lags.tolist()),
        pooled=eta.sum(axis=0),
        counts=np.zeros_like(eta),
        mu=mu,
    )


class MixtureSampler(Sampler):
    def __init__(self, problem: Problem, rng: Generator) -> None:
        self.rng = rng
        self.prior: MixturePrior = problem.prior
        self.data = problem.data()
        self.state = dispersed_start(rng, self.prior)
        shape = self.state.excess.shape
        self.tuning = Tuning(np.ones(shape), np.zeros(shape), np.zeros(shape))
        self.work = make_work(*shape)
        self.independence = copulas.family(problem.family).INDEPENDENCE
        learned = ("a", "mu") if self.prior.learn_a else ()
        self.monitored = ("pi", "theta", "beta", "omega", *learned)

    def draw(self) -> dict[str, Array]:
        return self.named(self.state)

    def named(self, state: State) -> dict[str, Array]:
        """The variables that a run keeps, from one state or from many along a first axis."""
        variables = {
            "pi": state.pi,
            "theta": state.excess + self.independence,
            "eta": state.eta,
            "beta": state.beta,
            "omega": np.exp(state.log_omega),
        }
        if self.prior.learn_a:
            variables |= {"a": state.eta.sum(axis=-1), "mu": state.mu[..., 0]}
        return variables

    def end_batch(self, done: int, warmup: int) -> tuple[float, float]:
        scale, tried, accepted = self.tuning
        summary = float(accepted.sum() / max(tried.sum(), 1)), float(scale.mean())
        if done <= warmup:
            self.adapt_scales(done // BATCH)
        tried[:] = accepted[:] = 0
        return summary

    def adapt_scales(self, batch: int) -> None:
        scale, tried, accepted = self.tuning
        surplus = (accepted - TARGET_ACCEPTANCE * tried) / (tried + 5)
        scale[:] = np.clip(scale * np.exp(2 * surplus / np.sqrt(batch)), 0.01, 1.5)

    def arrays(self) -> dict[str, Array]:
        return self.state._asdict() | self.tuning._asdict()
