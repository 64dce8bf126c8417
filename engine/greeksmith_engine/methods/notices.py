"""The warnings that pricing can give."""

from greeksmith_engine.schema.spec import Notice, listed

NO_HITS = Notice(
    code="no_hits",
    message="No path reached the part of the payoff that matters, so a standard error of 0 does "
    "not mean an exact figure. Use importance sampling, or leave the method to auto.",
)


def unreliable(keys: list[str]) -> Notice:
    """Return the warning that a few paths dominate these figures."""
    return Notice(
        code="interval_unreliable",
        message=f"A few paths carry {listed(keys)}, so the error may be larger than the interval "
        "says. Use more paths, importance sampling or the estimator auto.",
    )


def undefined(keys: list[str]) -> Notice:
    """Return the warning that these Greeks do not exist at the given parameters."""
    message = f"Left out, because it does not exist at these parameters: {listed(keys)}."
    return Notice(code="greek_undefined", message=message)


def tolerance_not_met(wide: dict[str, float], paths: int) -> Notice:
    """Return the warning that the paths ran out; `wide` holds each half-width over its limit."""
    return Notice(
        code="tolerance_not_met",
        message=f"At the cap of {paths:,} paths the interval is still too wide for "
        f"{listed(list(wide))}, by up to {max(wide.values()):.3g} times.",
    )
