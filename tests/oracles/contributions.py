"""Each scenario's terms in an Euler contribution, in plain NumPy. Arrays are by scenario."""

import numpy as np
from scipy import stats


def conditional_pd(pd, nu, r2, systematic, scale):
    return stats.norm.cdf((stats.t.ppf(pd, nu) * scale - systematic) / np.sqrt(1 - r2))


def g(loss, var, atom_share, low, high):
    """Return the rows for ES and for VaR."""
    return np.array([(loss > var) + atom_share * (loss == var), (low <= loss) & (loss <= high)], float)


def g_of_a_beta_loss(rest, ead, a, b, var, low, high):
    """Return the mean of g(rest + Y), for Y = ead × beta(a, b) weighted by its size, which is ead × beta(a + 1, b)."""
    beyond = stats.beta(a + 1, b, scale=ead).sf
    return np.array([beyond(var - rest), beyond(low - rest) - beyond(high - rest)])


def large_name_terms(own_loss, mean_loss, pd, g_of_total, g_in_default):
    """Return the conditional, corrected and counted terms of an exposure with one credit event."""
    conditional = pd * mean_loss * g_in_default
    return np.array([conditional, conditional + own_loss * (g_of_total - g_in_default), own_loss * g_of_total])


def small_name_terms(mean_loss, pd, g_of_total, g_a_step_on, steps):
    """Return the term of a credit event in which the name loses this many steps more than it does at VaR."""
    return pd * mean_loss * (g_of_total + steps * (g_a_step_on - g_of_total))
