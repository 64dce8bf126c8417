"""Steps of Dupire's forward equation, with their derivatives by the local volatilities."""

import numpy as np

from greeksmith_engine.numerics.compiler import Array, kernel

_GAMMA = 1 - 0.5**0.5
_SECOND_STAGE = (1 - _GAMMA) / _GAMMA


@kernel
def advance(
    m: Array, tangents: Array, strikes: Array, sigma: Array, sigma_dots: Array,
    steps: Array, carries: Array,
) -> None:  # fmt: skip
    """Advance m(K) = E min(S, K) and its [node, lane] tangents, in place.

    The equation is ∂m/∂t = ½ σ² K² m'' + μ (m - K m'), where each step has μ dt in `carries`. m is
    in proportion to K at the lowest strike, and flat at the highest. `sigma_dots` is the derivative
    of σ in each lane. The scheme is the two-stage L-stable one of Alexander (1977).
    """
    nodes, lanes = tangents.shape
    below, above, pivot = np.zeros(nodes), np.zeros(nodes), np.ones(nodes)
    down, up = np.zeros(nodes), np.zeros(nodes)
    stage, stage_dots, source = m.copy(), tangents.copy(), np.zeros(nodes)
    for j in range(1, nodes - 1):
        width = strikes[j + 1] - strikes[j - 1]
        down[j] = strikes[j] / ((strikes[j] - strikes[j - 1]) * width)
        up[j] = strikes[j] / ((strikes[j + 1] - strikes[j]) * width)
    for k in range(len(steps)):
        dt, growth = _GAMMA * steps[k], _GAMMA * carries[k]
        for j in range(1, nodes):
            spread = dt * sigma[j] * sigma[j] * strikes[j]
            below[j] = down[j] * (spread + growth * (strikes[min(j + 1, nodes - 1)] - strikes[j]))
            beyond = up[j] * (spread - growth * (strikes[j] - strikes[j - 1]))
            pivot[j] = 1 / (1 - growth + below[j] + beyond - below[j] * above[j - 1])
            above[j] = beyond * pivot[j]
        for is_second in (False, True):
            weight = _SECOND_STAGE if is_second else 0.0
            for j in range(1, nodes):
                stage[j] = (m[j] + weight * (stage[j] - m[j]) + below[j] * stage[j - 1]) * pivot[j]
            for j in range(nodes - 2, 0, -1):
                stage[j] += above[j] * stage[j + 1]
            if not lanes:
                continue
            for j in range(1, nodes - 1):
                bend = up[j] * (stage[j + 1] - stage[j]) - down[j] * (stage[j] - stage[j - 1])
                source[j] = 2 * dt * sigma[j] * strikes[j] * bend
            for j in range(1, nodes):
                row, before, start = stage_dots[j], stage_dots[j - 1], tangents[j]
                dots, forced, pulled, scale = sigma_dots[j], source[j], below[j], pivot[j]
                for n in range(lanes):
                    known = start[n] + weight * (row[n] - start[n]) + forced * dots[n]
                    row[n] = (known + pulled * before[n]) * scale
            for j in range(nodes - 2, 0, -1):
                row, after, pushed = stage_dots[j], stage_dots[j + 1], above[j]
                for n in range(lanes):
                    row[n] += pushed * after[n]
        for j in range(nodes):
            m[j] = stage[j]
            for n in range(lanes):
                tangents[j, n] = stage_dots[j, n]
