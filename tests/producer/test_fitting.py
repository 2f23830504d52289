import numpy as np
import pytest
from scipy import stats

import slicewright
from slicewright.model import limits
from slicewright.model.users import FixedUsers
from slicewright_producer.fitting import UnfitError, fit_correlation, fit_users

DAY = 288
ONE_COPY_A_USER = [{"name": "f", "instance": {"cpu": 1}, "per_user": {"cpu": {"mean": 1, "std": 0}}}]


def fit(values, promise=0.99, step=300):
    return fit_users(np.arange(len(values)) * float(step), np.array(values, dtype=float), promise)


def copies(users, promise):
    request = {"income": 1, "functions": ONE_COPY_A_USER, "success_probability": promise}
    return slicewright.size(request | {"users": users.model_dump(mode="json")}).copies


def history(seed, days=14, drift=0.1):
    random = np.random.default_rng(seed)
    cycle = 300 + 200 * np.sin(np.arange(days * DAY) * 2 * np.pi / DAY)
    return random.poisson(cycle * random.lognormal(0, drift, days).repeat(DAY))


@pytest.mark.parametrize("seed", range(12))
def test_sizing_books_the_level_and_it_covers_any_history(seed):
    random = np.random.default_rng(seed)
    values = random.lognormal(random.uniform(-2, 9), random.uniform(0, 1.5), int(10 ** random.uniform(0, 3.7)))
    values *= random.random(len(values)) > random.choice([0, 0.5, 0.995])
    fits = {promise: fit(values, promise) for promise in (0.05, 0.5, 0.9, 0.975, 0.99, 0.999, 0.9999, 1 - 1e-10)}
    for promise, one in fits.items():
        assert copies(one.users, promise) == max(one.level, 1)
        assert np.mean(values > one.level) <= 1 - promise + 1e-12
    assert len({one.users for one in fits.values()}) == 1


def test_the_promise_outlasts_drift_that_breaks_the_plain_quantile():
    plain = fitted = 0
    for seed in range(40):
        earlier, later = np.split(history(seed), 2)
        one = fit(earlier)
        plain += np.mean(later > one.observed_level) <= 0.01
        fitted += np.mean(later > one.level) <= 0.01
    assert plain < 28 < 36 <= fitted


def test_days_that_differ_get_more_room():
    for seed in range(5):
        steady, drifting = (fit(history(seed, drift=drift)) for drift in (0, 0.2))
        assert steady.level / steady.observed_level < 1.15 < drifting.level / drifting.observed_level


def test_the_check_sees_only_the_first_half_and_reports_a_miss():
    earlier = history(2, days=7)
    one = fit(np.concatenate([earlier, earlier * 2]))
    assert (one.check.level, one.check.held) == (fit(earlier).level, False)
    assert one.check.exceed_rate == np.mean(earlier * 2 > one.check.level)
    assert "did not hold" in one.warnings[0]


@pytest.mark.parametrize(("value", "count"), [(0, 0), (50, 50), (0.1, 1), (49.2, 50), (1e8, 10**8)])
def test_a_constant_gets_no_room(value, count):
    assert fit([value] * 3 * DAY).users == FixedUsers(count=count)


@pytest.mark.parametrize(
    ("samples", "promise", "warning"),
    [(1, 0.5, "at least 6 samples"), (2 * DAY - 1, 0.9, "under two days"), (7 * DAY, 0.999, "at least 3,000 samples")],
)
def test_a_short_history_says_so(samples, promise, warning):
    one = fit(history(3)[:samples], promise)
    assert not one.supported
    assert warning in one.warnings[0]


def test_two_days_are_enough_but_too_few_samples_pass_no_check():
    assert fit(history(3, days=2)).supported
    assert fit([5] * 100).check.held is None


def test_gaps_and_negative_values_are_not_zeros():
    values = history(4, days=6)
    gap = np.concatenate([values[: 3 * DAY], [-1] * 30 * DAY, values[3 * DAY :]])
    assert fit(gap).users == fit(values).users
    assert "gaps" in fit(gap).warnings[-1]


def test_counts_beyond_a_request_are_cut_only_where_the_promise_allows():
    values = [100] * 999 + [1e300]
    with pytest.raises(UnfitError, match="thousands"):
        fit(values, 0.9999)
    one = fit(values)
    assert (one.level, max(one.users.counts)) == (110, limits.USERS)
    assert "were cut" in one.warnings[-1]


def copula(correlation, mean, sites=8, samples=7 * DAY):
    random = np.random.default_rng(0)
    ranks = correlation**0.5 * random.normal(size=samples) + (1 - correlation) ** 0.5 * random.normal(
        size=(sites, samples)
    )
    levels = np.arange(2 * mean + 20)
    return levels[np.searchsorted(stats.poisson.cdf(levels, mean), stats.norm.cdf(ranks))].astype(float)


def joint(table, offsets=0):
    times = np.arange(len(table[0])) * 300.0 + np.zeros_like(table) + offsets
    return fit_correlation([(*site, fit_users(*site, 0.99)) for site in zip(times, table, strict=True)])


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9, 1])
@pytest.mark.parametrize("mean", [0.2, 200])
def test_the_copulas_correlation_is_found_whatever_the_ties(correlation, mean):
    found = joint(copula(correlation, mean))
    assert correlation - 0.02 <= found.correlation <= correlation + 0.09 and not found.warnings


def test_gaps_late_polls_and_constant_sites_do_not_weaken_it():
    table, random = copula(0.6, 50), np.random.default_rng(1)
    whole = joint(table).correlation
    assert joint(np.vstack([table, np.zeros_like(table), np.full_like(table, 900)])).correlation == whole
    assert joint(table, random.uniform(0, 20, table.shape)).correlation == whole
    table[random.random(table.shape) < 0.3] = -1
    table[0, : 3 * DAY] = -1
    assert joint(table).correlation == pytest.approx(whole, abs=0.04)


def test_what_cannot_be_measured_peaks_together():
    table = copula(0, 50, sites=2)
    apart = joint(table, np.array([[0], [7 * 86_400 - 3 * 3600]]))
    for found in (apart, joint(table[:, :20]), joint(table * [[1], [0]])):
        assert found[:2] == (1, None) and "peak together" in found.warnings[0]
    assert joint(table[:1]) == (1, None, [])
    halves = joint(copula(0, 50, sites=4), np.array([[0], [0], [1e7], [1e7]]))
    assert halves.correlation == pytest.approx(4 / 6, abs=0.03)


def test_rare_peaks_that_all_sites_share_raise_it():
    table = copula(0, 50)
    table[:, ::60] *= 3
    found = joint(table)
    assert found.measured < 0.2 and found.correlation > 0.8


def test_opposed_sites_are_no_better_than_independent():
    (one,) = copula(0, 50, sites=1)
    assert joint(np.array([one, 200 - one])).correlation == 0
