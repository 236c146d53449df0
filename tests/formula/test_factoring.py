"""Factors with large coefficients, which exact decimal parameters easily give."""

from flint import fmpz_mpoly_ctx

from sojourn.runtime.formula.algebra.rational_functions import factored


def test_large_coefficients():
    x, y = fmpz_mpoly_ctx.get(("x", "y"), "lex").gens()
    first, second = 10**30 * x + y + 1, (10**30 + 7) * x + y + 3
    content, factors = factored(-6 * first * second)
    assert content == -6
    assert sorted(map(str, factors)) == sorted(map(str, [(first, 1), (second, 1)]))
