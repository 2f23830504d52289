"""γ_s and the number of copies, against closed forms, plain integration and simulated users."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from slicewright.model.templates import parse_request
from slicewright.model.users import BinomialUsers, FixedUsers, PmfUsers, PoissonUsers, headline, scaled
from slicewright.planning.sizing.branching import pattern_of
from slicewright.planning.sizing.copies import least, size, success_probability
from slicewright.planning.sizing.counts import tabulate
from slicewright.planning.sizing.demand import Aggregate, Demand
from slicewright.planning.sizing.quadrature import exceedance
from slicewright.planning.sizing.sampling import Sampler
from slicewright.planning.sizing.sized_chain import SizedChain

HUNDRED = FixedUsers(count=100)


def demand(users=HUNDRED, means=(1.0,), stds=(0.1,), resources=0.0, between_users=1.0):
    return Demand(means, stds, users, resources, between_users)


def equal_pairs(demands, correlation):
    matrix = np.full((demands, demands), float(correlation))
    np.fill_diagonal(matrix, 1)
    return matrix


def random_matrix(rng, demands, rank):
    rows = rng.normal(size=(demands, rank))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return tuple(map(tuple, (rows @ rows.T).clip(-1, 1).tolist()))


TWO = {"means": (1.0, 1.0), "stds": (0.1, 0.1)}
CLOSED_FORMS = {
    # 100 users of N(1, 0.1²) move as one, so σ = 10: 100 + 2.3263·10 = 123.3.
    "one demand": (demand(), 0.99, 2.3263, 124),
    # σ = √100·0.1 = 1.
    "independent users": (demand(between_users=0), 0.99, 2.3263, 103),
    # σ = √(100·(1 + 99·0.25))·0.1 = 5.074: 111.8.
    "partly correlated users": (demand(between_users=0.25), 0.99, 2.3263, 112),
    "five nines": (demand(), 0.99999, 4.2649, 143),
    "twelve nines": (demand(), 1 - 1e-12, 7.0345, 171),
    "below the mean": (demand(), 0.1, -1.2816, 88),
    # Φ(γ)² = 0.99.
    "two independent demands": (demand(**TWO), 0.99, 2.5750, 126),
    "two demands that move as one": (demand(**TWO, resources=1.0), 0.99, 2.3263, 124),
    # They never fail together: 2·(1 − Φ(γ)) = 0.1.
    "two opposite demands": (demand(**TWO, resources=-1.0), 0.9, 1.6449, 117),
    # Two move as one and the third against them, which is the case above.
    "a singular matrix": (
        demand(means=(1.0,) * 3, stds=(0.1,) * 3, resources=((1, 1, -1), (1, 1, -1), (-1, -1, 1))),
        0.9,
        1.6449,
        117,
    ),
    "nothing random": (demand(stds=(0.0,)), 0.99999, 0, 100),
    # The certain demand takes 200, and γ is that of the other alone.
    "one certain demand": (demand(means=(2.0, 1.0), stds=(0.0, 0.1), resources=0.5), 0.99, 2.3263, 200),
    # Pr(N ≤ 17) = 0.9857 and Pr(N ≤ 18) = 0.9928: γ = 8/√10.
    "only the count is random": (demand(PoissonUsers(mean=10), stds=(0.0,)), 0.99, 2.5298, 18),
    # Pr(N ≤ 6) = 0.828 and Pr(N ≤ 7) = 0.945: γ = 2/√2.5.
    "binomial": (demand(BinomialUsers(n=10, p=0.5), stds=(0.0,)), 0.9, 1.2649, 7),
    # Nobody comes half the time, so the other half may fail 2%: 120.54. μ = 50 and σ = √(50 + 2500) = 50.5.
    "mass at zero": (demand(PmfUsers(counts=(100, 0), probabilities=(0.5, 0.5))), 0.99, 1.3969, 121),
    "idle often enough": (demand(PmfUsers(counts=(0, 100), probabilities=(0.9, 0.1))), 0.9, 0, 1),
    "no users": (demand(FixedUsers(count=0)), 0.99, 0, 1),
    "an empty Poisson": (demand(PoissonUsers(mean=0)), 0.99, 0, 1),
    "a certain binomial": (demand(BinomialUsers(n=100, p=1)), 0.99, 2.3263, 124),
    "users who need nothing": (demand(means=(0.0,), stds=(0.0,)), 0.99, 0, 1),
}


@pytest.mark.parametrize(("needs", "promise", "gamma", "copies"), CLOSED_FORMS.values(), ids=CLOSED_FORMS)
def test_sizes_with_a_closed_form(needs, promise, gamma, copies):
    found = size(needs, (1.0,) * len(needs.means), promise)
    assert gamma - 1e-4 <= found.safety_factor <= gamma + 0.003
    assert found.copies == copies
    assert promise <= found.success_probability <= 1


def test_a_certain_demand_that_equals_its_supply_is_met():
    assert 3 * 0.1 > 0.3
    assert size(demand(FixedUsers(count=3), (0.1,), (0.0,)), (0.3,), 0.99) == (0, 1, 1)


@pytest.mark.parametrize(
    ("template", "changes", "gamma", "boxed", "exact"),
    [
        ("hd-video", {}, 3.0861, 8, 7),
        ("hd-video", {"success_probability": 0.99999}, 4.8107, 9, 8),
        ("sd-video", {"user_correlation": 0, "resource_correlation": 0.85}, 1.7561, 7, 7),
        ("surveillance", {"resource_correlation": 0.85}, 1.8853, 4, 3),
    ],
)
def test_the_templates(template, changes, gamma, boxed, exact):
    request = parse_request({"id": "sized", "template": template, **changes})
    sizes = [SizedChain.of(request, pattern_of(request), method).size for method in ("gamma", "exact")]
    assert [each.copies for each in sizes] == [boxed, exact]
    assert sizes[0].safety_factor == sizes[1].safety_factor == pytest.approx(gamma, abs=0.001)


def integrated(margins, correlation):
    """Pr(some demand fails) by adaptive integration over the common factor."""
    common, own = math.sqrt(correlation), math.sqrt(1 - correlation)

    def failing(factor):
        return math.exp(-(factor**2) / 2) * -math.expm1(special.log_ndtr((margins - common * factor) / own).sum())

    edge = min(margins.min() / common, 11)
    return integrate.quad(failing, -12, 12, points=[0, edge], epsabs=0, limit=200)[0] / math.sqrt(2 * math.pi)


@pytest.mark.parametrize("correlation", [1e-4, 0.2, 0.5, 0.51, 0.85, 0.9999])
@pytest.mark.parametrize("demands", [2, 15, 128])
def test_quadrature_stays_within_its_stated_error(correlation, demands):
    rng = np.random.default_rng(demands)
    for tightest in (-1, 1, 2.5, 4.5, 7):
        margins = tightest + rng.uniform(0, rng.choice([0.01, 2]), demands)
        found = exceedance(margins[None], np.ones(demands), correlation)[0]
        assert found == pytest.approx(integrated(margins, correlation), rel=2e-4, abs=0)


@pytest.mark.parametrize("correlation", [-0.01, -0.5, -0.9, -0.99])
@pytest.mark.parametrize("margins", [(-1, 0.5), (0, 0), (0.5, 0.7), (1.6, 1.7), (1, 4), (3, 3), (5, 6)])
def test_two_opposed_demands(correlation, margins):
    def only_the_second(x):
        return stats.norm.pdf(x) * special.ndtr((correlation * x - margins[1]) / math.sqrt(1 - correlation**2))

    true = special.ndtr(-margins[0]) + integrate.quad(only_the_second, -12, margins[0], epsabs=0)[0]
    found = exceedance(np.array([margins], dtype=float), np.ones(2), correlation)[0]
    assert true * (1 - 2e-4) <= found <= true * (1.01 if true < 0.6 else 1.03)


@pytest.mark.parametrize("demands", [3, 5, 15])
@pytest.mark.parametrize("share", [0.5, 1])
def test_negative_correlations_agree_with_sampling_down_to_the_least_possible(demands, share):
    correlation = -share / (demands - 1)
    sampler = Sampler(equal_pairs(demands, correlation))
    for tightest in (0.5, 1.5, 3):
        margins = tightest + np.linspace(0, 1, demands)[None]
        sampled = sampler.failure(margins, np.ones(1))
        assert exceedance(margins, np.ones(demands), correlation)[0] == pytest.approx(sampled, rel=0.008)


@pytest.mark.parametrize("correlation", [0.3, 0.85, 0.99])
def test_sampling_errs_against_the_plan_by_under_a_percent(correlation):
    sampler = Sampler(equal_pairs(15, correlation))
    for tightest in (1, 2.5, 4.5, 7):
        margins = tightest + np.linspace(0, 0.5, 15)
        true = integrated(margins, correlation)
        assert true <= sampler.failure(margins[None], np.ones(1)) <= 1.01 * true


MANY_COUNTS = {
    "poisson": (PoissonUsers(mean=200), stats.poisson(200)),
    "a million": (PoissonUsers(mean=1e6), stats.poisson(1e6)),
    "the most allowed": (BinomialUsers(n=10**8, p=0.5), stats.binom(10**8, 0.5)),
    "flat": (PmfUsers(counts=tuple(range(1, 5001)), probabilities=(2e-4,) * 5000), stats.randint(1, 5001)),
}


@pytest.mark.parametrize(("users", "law"), MANY_COUNTS.values(), ids=MANY_COUNTS)
@pytest.mark.parametrize("between_users", [0, 1e-4, 1])
@pytest.mark.parametrize("promise", [0.1, 0.9, 0.99999])
def test_shortcuts_over_many_counts_err_against_the_plan_by_under_a_percent(users, law, between_users, promise):
    means, stds, per_copy = np.array([1.0, 2.0]), np.array([0.1, 0.5]), np.array([0.1, 0.21])
    needs = demand(users, tuple(means), tuple(stds), 0.0, between_users)
    counts = np.arange(law.ppf(1e-13), law.isf(1e-13) + 1)[:, None]
    spread, mass = np.sqrt(counts * (1 + (counts - 1) * between_users)), law.pmf(counts[:, 0])

    def failure(copies):
        return mass @ -np.expm1(special.log_ndtr((copies * per_copy - counts * means) / (spread * stds)).sum(axis=1))

    found = size(needs, tuple(per_copy), promise)
    assert failure(found.copies) * (1 - 1e-7) <= 1 - found.success_probability <= failure(found.copies) * 1.01
    assert failure(found.copies - 1) > 0.99 * (1 - promise)


def simulated_demand(rng, needs, counts):
    """Each user draws a part that all users share and a part of their own."""
    correlation = needs.resource_correlation
    matrix = np.array(correlation) if isinstance(correlation, tuple) else equal_pairs(len(needs.means), correlation)

    def draw():
        return rng.multivariate_normal(np.zeros(len(matrix)), matrix, len(counts), method="eigh", tol=1e-6)

    shared, total = math.sqrt(needs.user_correlation) * draw(), np.zeros((len(counts), len(matrix)))
    for user in range(counts.max()):
        one = needs.means + np.array(needs.stds) * (shared + math.sqrt(1 - needs.user_correlation) * draw())
        total += one * (user < counts)[:, None]
    return total


CROWDS = {
    "fixed": (FixedUsers(count=8), lambda rng, n: np.full(n, 8), 0.85, 1.0),
    "binomial": (BinomialUsers(n=12, p=0.6), lambda rng, n: rng.binomial(12, 0.6, n), -0.3, 0.5),
    "poisson": (PoissonUsers(mean=2), lambda rng, n: rng.poisson(2, n), 0.0, 0.0),
    "pmf": (
        PmfUsers(counts=(0, 3, 10), probabilities=(0.5, 0.3, 0.2)),
        lambda rng, n: rng.choice([0, 3, 10], n, p=[0.5, 0.3, 0.2]),
        random_matrix(np.random.default_rng(1), 4, rank=6),
        0.3,
    ),
    "singular": (FixedUsers(count=5), lambda rng, n: np.full(n, 5), random_matrix(np.random.default_rng(2), 4, 2), 0.0),
}


@pytest.mark.parametrize(("users", "draw_counts", "resources", "between_users"), CROWDS.values(), ids=CROWDS)
def test_users_simulated_one_by_one_get_the_promise(users, draw_counts, resources, between_users):
    rng, trials, per_copy = np.random.default_rng(7), 100_000, (0.1, 0.22, 0.05, 0.3)
    needs = demand(users, (1.0, 2.0, 0.5, 3.0), (0.3, 0.8, 0.1, 0.6), resources, between_users)
    total, aggregate = simulated_demand(rng, needs, draw_counts(rng, trials)), Aggregate(needs)
    assert aggregate.mean == pytest.approx(total.mean(axis=0), rel=0.02)
    assert aggregate.std == pytest.approx(total.std(axis=0), rel=0.02)

    def served(supply):
        return (total <= supply).all(axis=1).mean()

    for promise in (0.9, 0.99):
        found, noise = size(needs, per_copy, promise), 4 * math.sqrt(promise * (1 - promise) / trials)
        assert served(found.copies * np.array(per_copy)) == pytest.approx(found.success_probability, abs=noise)
        assert served((found.copies - 1) * np.array(per_copy)) < promise + noise
        assert served(aggregate.box(found.safety_factor)) == pytest.approx(promise, abs=noise)


@pytest.mark.parametrize("seed", range(40))
def test_exact_sizing_is_the_fewest_copies_and_never_above_gamma_sizing(seed):
    rng = np.random.default_rng(seed)
    count, scale = int(rng.integers(1, 6)), int(10 ** rng.uniform(0, 6))
    users = [
        FixedUsers(count=scale),
        PoissonUsers(mean=scale / 3),
        BinomialUsers(n=scale, p=rng.random()),
        PmfUsers(counts=(0, scale, 3 * scale), probabilities=(0.2, 0.79, 0.01)),
    ][seed % 4]
    means = rng.random(count) * (rng.random(count) < 0.9)
    stds = 10 ** rng.uniform(-6, 0.5, count) * (rng.random(count) < 0.8)
    resources = float(rng.choice([0, 1, rng.random(), -rng.random() / count]))
    needs = demand(users, tuple(means), tuple(stds), resources, float(rng.choice([0, 1, rng.random()])))
    per_copy, promise = tuple(rng.uniform(0.5, 20, count)), float(rng.choice([0.01, 0.5, 0.9, 0.99, 0.99999]))
    exact, boxed = size(needs, per_copy, promise), size(needs, per_copy, promise, "gamma")
    assert exact.copies <= boxed.copies
    assert success_probability(needs, per_copy, exact.copies) >= promise - 1e-12
    assert exact.copies == 1 or success_probability(needs, per_copy, exact.copies - 1) < promise


def test_a_sampled_answer_does_not_depend_on_what_was_asked_before():
    needs = demand(PoissonUsers(mean=50), (1.0,) * 4, (0.2,) * 4, random_matrix(np.random.default_rng(3), 4, 5))
    first = size(needs, (1.0,) * 4, 0.999)
    size.cache_clear()
    size(needs, (1.0,) * 4, 0.5)
    assert size(needs, (1.0,) * 4, 0.999) == first


def test_a_million_users_take_few_evaluations(monkeypatch):
    supplies, failure = [], Aggregate.failure
    monkeypatch.setattr(Aggregate, "failure", lambda self, supply: supplies.append(supply) or failure(self, supply))
    size(demand(PoissonUsers(mean=1e6), (1.0, 2.0), (0.1, 0.2), 0.4), (1.0, 3.0), 0.99991)
    assert len(supplies) <= 14


@pytest.mark.parametrize("answer", [1, 2, 17, 1000, 10**9 + 7, 10**15])
@pytest.mark.parametrize("shape", [float, np.sign, np.cbrt, lambda x: x**3], ids=["line", "step", "root", "cube"])
def test_the_search_finds_the_edge_of_any_falling_function(answer, shape):
    probes = []
    assert least(lambda n: probes.append(n) or float(shape(answer - n - 0.5)), 500, 10, 1, 10**15) == answer
    assert len(probes) < 120


@pytest.mark.parametrize(
    ("users", "half"),
    [
        (FixedUsers(count=100), FixedUsers(count=50)),
        (BinomialUsers(n=100, p=0.9), BinomialUsers(n=50, p=0.9)),
        (PoissonUsers(mean=99.5), PoissonUsers(mean=50)),
        # 1 and 2 both round up to 1.
        (
            PmfUsers(counts=(0, 1, 2, 100), probabilities=(0.25,) * 4),
            PmfUsers(counts=(0, 1, 50), probabilities=(0.25, 0.5, 0.25)),
        ),
    ],
)
def test_scaling_users_keeps_their_shape(users, half):
    assert headline(users) == 100
    assert scaled(users, 50) == half
    assert tabulate(half).mean == pytest.approx(tabulate(users).mean / 2, rel=0.02)
