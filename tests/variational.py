"""The mobility of a gas with a uniform product measure, by the variational formula of Varadhan and Spohn:

    m = inf_f E[r (1 + Σ_x (τ_x f after the jump - τ_x f before it))²]

Functions f of a window of sites give an upper bound, which falls to m as the window grows. No particles are run.
"""

import numpy as np
from scipy import sparse


def variational_diffusivity(rate, capacity, window):
    """D at half filling. `rate` takes a mapping from sites to occupations."""
    states = capacity + 1
    sites = np.indices((states,) * 2 * window).reshape(2 * window, -1)
    rates = rate(dict(enumerate(sites, 1 - window))) / sites.shape[1]
    before, rates = sites[:, rates > 0], rates[rates > 0]
    after = before.copy()
    after[window - 1 : window + 1] += np.array([[-1], [1]])

    def patterns(n):
        found = np.stack([states ** np.arange(window) @ n[x : x + window] for x in range(window + 1)])
        rows = np.indices(found.shape)[1]
        return sparse.csr_array((np.ones(found.size), (rows.ravel(), found.ravel())), (len(rates), states**window))

    change = patterns(after) - patterns(before)
    f = np.linalg.lstsq((change.T @ (change * rates[:, None])).toarray(), -change.T @ rates, rcond=1e-10)[0]
    return rates @ (1 + change @ f) ** 2 / np.var(np.arange(states))
