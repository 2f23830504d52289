import numpy as np
import pytest

import slicewright
from slicewright.model import limits
from slicewright.model.users import FixedUsers
from slicewright_producer.fitting import UnfitError, fit_users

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
