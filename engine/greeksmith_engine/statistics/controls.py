"""Control variates on batch means.

Each batch is corrected with coefficients fitted on the other batches, so the fit adds no bias.
"""

import numpy as np

from greeksmith_engine.numerics.compiler import Array

_FEWEST_BATCHES = 8


def mean_of_others(means: Array, shares: Array) -> Array:
    """Return [..., batch] leave-one-out means: for each batch, that of all the others."""
    return np.asarray(((means @ shares)[..., None] - means * shares) / (1 - shares))


def regressed(figure: Array, controls: Array, shares: Array) -> Array:
    """Return a figure's [batch] means less their regression on [control, batch] means.

    The controls must have expectation 0. `shares` is each batch's fraction of the paths. With too
    few batches, or no usable control, the figure is returned unchanged.
    """
    centred = controls - (controls @ shares)[:, None]
    spreads = np.abs(centred).max(1)
    # A control that a few batches carry has no coefficient worth fitting.
    varying = (
        np.abs(controls - np.median(controls, axis=1, keepdims=True)) > 1e-9 * spreads[:, None]
    )
    # Nor has one whose mean is plainly not 0: that is rounding noise, or a scheme's own bias.
    errors = np.sqrt((centred / np.maximum(spreads, 1e-300)[:, None]) ** 2 @ shares / len(shares))
    unbiased = np.abs(controls @ shares) < 6 * errors * spreads
    useful = unbiased & (varying.sum(1) >= _FEWEST_BATCHES - 1)
    if len(shares) < _FEWEST_BATCHES or not useful.any():
        return figure
    scaled = controls[useful] / spreads[useful, None]
    design = np.vstack([np.ones_like(figure), scaled])
    influence = np.linalg.pinv((design * shares) @ design.T, rcond=1e-10) @ (design * shares)
    target = figure - figure @ shares
    fit = influence @ target
    leverage = (influence * design).sum(0)
    if leverage.max() > 1 - 1e-9:
        return figure
    leave_one_out = fit[:, None] - influence * (target - fit @ design) / (1 - leverage)
    return np.asarray(figure - (leave_one_out[1:] * scaled).sum(0))
