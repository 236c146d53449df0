"""Each way to the kernels of a large subordinated chain, against closed forms and quadrature."""

import mpmath
import numpy as np
import pytest
from scipy import sparse

import sojourn
from sojourn.compiler.kernel import by_squaring, subordinated
from sojourn.compiler.kernel.by_tail_fit import fit_tail
from sojourn.compiler.numerics.matrix_polynomials import Polynomials
from sojourn.compiler.numerics.uniformised import Uniformised


def law_of(text):
    model = sojourn.loads(f"state A up\nstate B down\nA -> B after {text}\nB -> A rate 1")
    return model._compiled.laws[0]


def births(size, rate):
    return sparse.csr_array(sparse.eye_array(size, k=1) * rate), np.zeros(size)


def kernels(blocks, size):
    found = np.zeros((2, 2, size, size))
    for block in blocks:
        found[:, :, block.start, block.state] = block.value, block.error
    return found


def arrivals(density, rate, count):
    """The chance of so many Poisson events within a duration, by mpmath in log t."""

    def integrand(u):
        t = mpmath.exp(u)
        return (rate * t) ** count * mpmath.exp(-rate * t) * density(t) * t

    peak = max(np.arange(-8, 12, 0.05), key=integrand)
    top = integrand(peak)
    cuts = [peak + step for step in (-70, -20, -6, -2, -0.5, 0, 0.5, 2, 6)]
    with mpmath.workdps(20):
        area = mpmath.quad(lambda u: integrand(u) / top, cuts, method="gauss-legendre")
        return float(area * top / mpmath.factorial(count))


def lognormal(sigma):
    return lambda t: mpmath.npdf(mpmath.log(t), 0, sigma) / t


LONG_TAILS = {
    "lognormal(mu = 0, sigma = 0.5)": lognormal(0.5),
    "lognormal(mu = 0, sigma = 1.5)": lognormal(1.5),
    "weibull(shape = 0.5, scale = 1)": lambda t: mpmath.exp(-mpmath.sqrt(t)) / 2 / mpmath.sqrt(t),
}


@pytest.mark.parametrize("text", LONG_TAILS)
@pytest.mark.parametrize("way", ["tail", "ladders"])
def test_long_tails(text, way, monkeypatch):
    size = 60
    plan = subordinated.Plan([law_of(text)], *births(size, 0.5), np.arange(size - 1))
    assert plan._squares
    if way == "tail":
        plan.seconds = np.inf
        plan._try_tail()
        assert plan._tail
    value, error = kernels(plan.blocks(), size)
    for count in (0, 7, 55):
        expected = arrivals(LONG_TAILS[text], 0.5, count)
        assert abs(value[1, 2, 2 + count] - expected) <= error[1, 2, 2 + count] < 1e-10 * expected
    assert value[0, 0].sum() == pytest.approx(law_of(text).mean, rel=1e-11, abs=0)


def test_the_tail_of_a_chain_with_cycles_agrees_with_squaring():
    random, size, laws = np.random.default_rng(1), 30, [law_of("lognormal(mu = 0, sigma = 1)")]
    rates = sparse.csr_array(
        sparse.diags_array(list(random.random((2, size - 1))), offsets=[1, -1])
    )
    leak, starts = random.random(size) / 50, np.arange(size)
    plan = subordinated.Plan(laws, rates, leak, starts)
    plan.seconds = np.inf
    plan._try_tail()
    assert plan._tail
    value, error = kernels(plan.blocks(), size)
    other, doubt = by_squaring.by_squaring(laws, rates, leak, starts)
    assert (np.abs(value - other) <= error + doubt).all()
    assert (error < 1e-10 * value).all()


def test_no_tail_is_fitted_to_a_law_that_is_not_like_a_sum_of_exponentials():
    assert fit_tail([law_of("weibull(shape = 3, scale = 1)")], 1e9) is None
    assert fit_tail([law_of("uniform(low = 1, high = 2)")], 1e9) is None


@pytest.mark.parametrize("text", ["deterministic(3)", "gamma(shape = 2.5, rate = 0.5)"])
def test_a_stiff_chain(text):
    # Births, beside a switch that flips a million times faster and changes nothing.
    levels, flips = 20, sparse.csr_array([[0, 1e6], [2e6, 0]])
    rates = sparse.csr_array(sparse.kronsum(flips, births(levels, 0.01)[0]))
    rates.eliminate_zeros()
    blocks = subordinated.subordinated([law_of(text)], rates, np.zeros(40), np.array([0]))
    value, error = (part[1, 0].reshape(levels, 2).sum(axis=1) for part in kernels(blocks, 40))
    for k in range(levels - 1):
        if text.startswith("det"):
            expected = mpmath.exp(-0.03) * 0.03**k / mpmath.factorial(k)
        else:  # The negative binomial law.
            expected = mpmath.binomial(k + 1.5, k) * (50 / 51) ** 2.5 / 51**k
        assert abs(value[k] - expected) <= error[k] < 1e-10 * expected


@pytest.mark.parametrize("strides", [False, True])
def test_polynomials_equal_sums_of_dense_powers(strides):
    random, size = np.random.default_rng(2), 330
    bands = [random.random(size - 1), random.random(size - 2) * (np.arange(size - 2) > 200)]
    rates = sparse.csr_array(sparse.diags_array(bands, offsets=[1, -2]))
    step = Uniformised(rates, random.random(size) / 100).step
    starts, coefficients = np.arange(3, size, 2), random.random((2, 150))
    series = Polynomials(step, starts, 150)
    series.strides = strides
    power, expected = np.eye(size)[starts], 0
    for column in coefficients.T:
        expected, power = expected + column[:, None, None] * power, power @ step
    np.testing.assert_allclose(series.matrices(coefficients), expected, rtol=1e-12, atol=1e-300)


def test_a_kernel_that_is_out_of_reach_is_refused():
    size = 20_000
    blocks = subordinated.subordinated(
        [law_of("lognormal(mu = 0, sigma = 2)")], *births(size, 1e4), np.arange(size)
    )
    with pytest.raises(sojourn.SojournError, match=r"20,000 states.*\n.*simulate"):
        list(blocks)
