"""Chains solved without particles: χ by the transfer matrix, and m by the variational formula of Varadhan and Spohn,

    m = inf_f E[r (1 + Σ_x (τ_x f after the jump - τ_x f before it))²]

Functions f of a window of sites give an upper bound, which falls to m as the window grows.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import eigs


def variational_mobility(rate, weight, states, window):
    """`rate` and `weight`, the probability, take a mapping from the 2 × window sites around a bond to occupations."""
    sites = np.indices((states,) * 2 * window, np.int8).reshape(2 * window, -1)
    n = dict(enumerate(sites, 1 - window))
    rates = rate(n) * weight(n)
    before, rates = sites[:, rates > 0], rates[rates > 0]
    after = before.copy()
    after[window - 1 : window + 1] += np.array([[-1], [1]], np.int8)

    def patterns(n):
        found = np.stack([states ** np.arange(window) @ n[x : x + window] for x in range(window + 1)])
        rows = np.indices(found.shape)[1]
        return sparse.csr_array((np.ones(found.size), (rows.ravel(), found.ravel())), (len(rates), states**window))

    change = patterns(after) - patterns(before)
    f = np.linalg.lstsq((change.T @ (change * rates[:, None])).toarray(), -change.T @ rates, rcond=1e-13)[0]
    return rates @ (1 + change @ f) ** 2


def variational_diffusivity(rate, capacity, window):
    """D at half filling, for a uniform product measure."""
    states = capacity + 1
    return variational_mobility(rate, lambda n: 1 / len(n[0]), states, window) / np.var(np.arange(states))


def _leading(matrix):
    values, vectors = np.linalg.eig(matrix) if len(matrix) < 100 else eigs(sparse.csr_array(matrix), 1, which="LR")
    return values.real.max(), np.abs(vectors[:, values.real.argmax()])


class Ising:
    """The exclusion gas with the weight exp(couplings[r - 1]) for each pair of particles r sites apart."""

    def __init__(self, couplings, density):
        self.reach = len(couplings)
        self.couplings = np.array(couplings, float)
        self.potential = brentq(lambda mu: self._solve(mu) - density, -20, 20, xtol=1e-13)
        step = 1e-4
        self.susceptibility = (self._solve(self.potential + step) - self._solve(self.potential - step)) / (2 * step)
        self._solve(self.potential)

    def _solve(self, potential):
        """Make the Markov chain of the last `reach` sites, whose bit r - 1 is the site r back. Returns the density."""
        size = 2**self.reach
        history = np.arange(size)
        field = potential + (history[:, None] >> np.arange(self.reach) & 1) @ self.couplings
        transfer = np.zeros((size, size))
        transfer[history, 2 * history % size] = 1
        transfer[history, (2 * history + 1) % size] = np.exp(field)
        (growth, right), (_, left) = _leading(transfer), _leading(transfer.T)
        self.stationary = left * right / (left @ right)
        self.moves = transfer * right / (growth * right[:, None])
        return self.stationary[1::2].sum()

    def weight(self, n):
        sites = [n[i].astype(int) for i in sorted(n)]
        history = sum(site << back for back, site in enumerate(reversed(sites[: self.reach])))
        probability = self.stationary[history]
        for site in sites[self.reach :]:
            following = (2 * history + site) % len(self.stationary)
            probability, history = probability * self.moves[history, following], following
        return probability

    def mobility(self, formula, window=9):
        """For a rate as a config has it."""

        def rate(n):
            names = {"n": {i: site.astype(float) for i, site in n.items()}, "min": np.minimum, "max": np.maximum}
            return eval(formula, {"exp": np.exp} | names)

        return variational_mobility(rate, self.weight, 2, window)
