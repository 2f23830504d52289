"""The estimator on made-up load, through the same walk that `backtest` takes."""

from functools import cache

import numpy as np
import pytest

from slicewright.background import series_state
from slicewright.background.backtest import walk_forward
from slicewright.background.calibration import WindowStatistics
from slicewright.background.growth import steady_growth
from slicewright.background.history import KEPT, SLOTS, Groups
from slicewright.background.hours import Hours
from slicewright.background.lasting import lasting_level, margin, weekly_levels
from slicewright.background.records import PAST_HOUR, SAMPLE, SERIES_STATE, SLOT
from slicewright.background.settings import ReserveSettings
from slicewright.model.clock import DAY_SECONDS, HOUR_SECONDS
from slicewright.service.telemetry.batch import SampleBatch
from tests.background.loads import KINDS, drifting, load


@cache
def walks(limit):
    return dict(zip(KINDS, walk_forward([load(kind, days=8) for kind in KINDS], ReserveSettings(limit)), strict=True))


def samples_of(times, values):
    return SampleBatch.of(["a"] * len(times), times, values).samples


@pytest.mark.parametrize("limit", [0.1, 0.01])
@pytest.mark.parametrize("kind", KINDS)
def test_the_limit_is_kept_with_no_less_than_the_papers_reserve(kind, limit):
    found = walks(limit)[kind]
    assert found.exceed_rate(found.near_reserve) <= limit
    assert (found.reserve >= found.near_reserve).all() and (found.near_reserve >= found.gaussian_reserve).all()


@pytest.mark.parametrize(("limit", "most"), [(0.1, 1.2), (0.01, 1.4)])
def test_the_median_reserve_stays_near_the_papers(limit, most):
    varying = [walk for kind, walk in walks(limit).items() if kind not in ("zero", "constant")]
    assert np.median([one.near_reserve.mean() / one.gaussian_reserve.mean() for one in varying]) <= most
    assert sum(one.exceed_rate(one.gaussian_reserve) > limit for one in varying) >= len(varying) / 2


@pytest.mark.parametrize("shape", [{"step": 20, "days": 5}, {"step": 900}, {"gaps": True}], ids=str)
@pytest.mark.parametrize("kind", ["office", "growth", "lognormal"])
def test_the_limit_is_kept_at_other_steps_and_across_gaps(kind, shape):
    (found,) = walk_forward([load(kind, **{"days": 8} | shape)], ReserveSettings(0.01))
    assert found.exceed_rate(found.near_reserve) <= 0.01


@pytest.mark.parametrize("kind", ["daily", "office", "nightly job", "bursts"])
def test_the_lasting_reserve_holds_hours_and_a_day_later(kind):
    found = walks(0.1)[kind]
    assert max(found.exceed_rate_after(hours * HOUR_SECONDS) for hours in (6, 12, 24)) <= 0.1


def test_a_quiet_weekend_does_not_lower_the_reserve_for_monday():
    found = walks(0.1)["office"]
    sunday_night = found.times.searchsorted(7 * DAY_SECONDS - HOUR_SECONDS)
    assert found.gaussian_reserve[sunday_night] < 3 and found.reserve[sunday_night] > 10


def test_a_reserve_depends_on_earlier_samples_only():
    times, values = load("bursts", days=3)
    cut = 2 * DAY_SECONDS + 5 * HOUR_SECONDS
    plain, changed = walk_forward([(times, values), (times, np.where(times < cut, values, 99))], ReserveSettings(0.01))
    fixed = plain.times < cut + HOUR_SECONDS
    assert (plain.near_reserve == changed.near_reserve).tolist() == fixed.tolist()
    assert (plain.reserve[fixed] == changed.reserve[fixed]).all()


def test_series_that_are_walked_together_do_not_affect_each_other():
    times, values = load("bursts", days=3, gaps=True)
    series = [(times + 1e9, values), load("daily", days=2, step=900), load("daily", days=1), (times[:0], values[:0])]
    for one, together in zip(series, walk_forward(series, ReserveSettings(0.1)), strict=True):
        (alone,) = walk_forward([one], ReserveSettings(0.1))
        assert together.near_reserve.tolist() == alone.near_reserve.tolist()


def test_gaussian_is_the_papers_formula_over_the_trailing_day():
    times, values = load("daily", days=2)
    (found,) = walk_forward([(times, values)], ReserveSettings(0.1, "gaussian"))
    days = [values[12 * hour : 12 * hour + 288] for hour in range(24)]
    assert found.reserve[::12] == pytest.approx([day.mean() + 1.2815516 * day.std() for day in days], rel=1e-3)
    assert (found.near_reserve == found.reserve).all()


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_the_load_is_irrelevant(unit):
    times, values = load("lognormal", days=3)
    plain, scaled = walk_forward([(times, values), (times, values * unit)], ReserveSettings(0.01))
    assert scaled.reserve == pytest.approx(plain.reserve * unit, rel=1e-6, abs=0)


def test_a_window_too_thin_for_the_limit_reaches_past_its_peak():
    times, values = load("gaussian", days=1, step=3600)
    groups = Groups.singles(samples_of(times, values))
    # The peak of 24 samples is exceeded by one in 25.
    assert WindowStatistics.of(groups, 0.05).quantile == values.max() < WindowStatistics.of(groups, 0.01).quantile


def test_a_fast_feed_is_kept_in_bounded_space_with_exact_moments():
    policy, state, history = ReserveSettings(0.1), np.zeros(1, SERIES_STATE), b""
    times, values = load("daily", days=2, step=2)
    for part in np.split(samples_of(times, values), 96):
        now = part["time"][-1]
        _, appended = series_state.absorb(state, np.zeros(len(part), dtype=np.int64), part, 1, policy, now)
        history, _ = series_state.review(state[0], history + appended.tobytes(), policy, now)
        assert len(history) <= KEPT * SAMPLE.itemsize + (SLOTS + 1) * SLOT.itemsize + 25 * PAST_HOUR.itemsize
    (figures,) = series_state.figures(state, policy, now)
    day = values[times >= DAY_SECONDS]
    assert (figures["samples"], figures["mean"], figures["std"]) == pytest.approx((len(day), day.mean(), day.std()))


@pytest.mark.parametrize("limit", [0.1, 0.01])
@pytest.mark.parametrize("kind", ["gaussian", "daily", "office", "trend", "nightly job", "counts", "constant"])
def test_the_lasting_reserve_keeps_the_limit_a_day_later_once_it_knows_the_load(kind, limit):
    values, lasting, _ = walks(limit)[kind].ahead(DAY_SECONDS)
    assert np.mean(values[-576:] > lasting[-576:]) <= limit


def test_the_lasting_reserve_of_plain_load_is_near_the_level_of_hindsight():
    found = [walks(0.1)[kind] for kind in ("gaussian", "drifting", "daily", "office")]
    assert max(one.reserve.mean() / np.quantile(one.values, 0.9) for one in found) <= 1.45


def test_the_calendar_gives_room_and_keeps_the_limit():
    (found,) = walk_forward([load("office", days=20, step=900)], ReserveSettings(0.01))
    values, lasting, hourly = (column[-672:] for column in found.ahead(DAY_SECONDS))
    assert hourly.mean() < 0.6 * lasting.mean() and np.mean(values > hourly) <= 0.01


def calendar_of(times, values, days):
    hours = Hours.of(Groups.singles(samples_of(times, values)), days * 24, 0.1)
    lasting = lasting_level(hours, 0.1, 0)
    return weekly_levels(hours, 0.1, lasting) / lasting


@pytest.mark.parametrize(("days", "holiday"), [(7, None), (14, None), (14, 9), (28, 23)])
def test_a_clear_pattern_gets_the_nights_room(days, holiday):
    times, values = load("office", days=days, step=900)
    shares = calendar_of(times, np.where(times // DAY_SECONDS == holiday, 2, values), days).reshape(7, 24)
    assert shares[:, :6].max() < 0.45 and np.isinf(shares[:5, 9:17]).all()


@pytest.mark.parametrize("seed", range(5))
def test_hours_that_were_quiet_by_chance_get_no_room(seed):
    times = np.arange(0, 14 * DAY_SECONDS, 900)
    values = np.random.default_rng(seed).uniform(2, 10, 14 * 4)[(times // (6 * HOUR_SECONDS)).astype(int)]
    assert np.isinf(calendar_of(times, values, 14)).all()


@pytest.mark.parametrize(
    ("added", "growth"),
    [(lambda days: 0 * days, 0), (lambda days: 5 * (days > 10), 0), (lambda days: 0.2 * days, 0.2)],
    ids=["level", "one step", "steady"],
)
@pytest.mark.parametrize("kind", ["gaussian", "daily", "office"])
def test_only_steady_growth_counts_as_growth(kind, added, growth):
    times, values = load(kind, days=21)
    hours = Hours.of(Groups.singles(samples_of(times, values + added(times / DAY_SECONDS))), 21 * 24, 0.1)
    assert steady_growth(hours) == pytest.approx(growth, rel=0.3)


def hours_of(times, values):
    return Hours.of(Groups.singles(samples_of(times, values)), int(times[-1] // HOUR_SECONDS) + 1, 0.01)


def cell(seed, busy, weekend=1.0):
    """Four weeks of a daily cycle whose peak is `busy` of the day's number, with noise by the hour and by the day."""
    chance, times = np.random.default_rng(seed), np.arange(0, 28 * DAY_SECONDS, 900)
    days = times // DAY_SECONDS
    cycle = (0.6 - 0.4 * np.cos(2 * np.pi * times / DAY_SECONDS)) * np.where(days % 7 < 5, 1, weekend)
    noise = 1 + 0.08 * drifting(times, chance) + chance.normal(0, 0.02, 28)[days]
    return hours_of(times, busy(times / DAY_SECONDS) * cycle * noise)


@pytest.mark.parametrize("weekend", [1, 0.85, 0.3])
def test_slow_growth_is_found_under_cycles_and_noise(weekend):
    found = [steady_growth(cell(seed, lambda days: 0.5 + 0.007 * days, weekend)) for seed in range(10)]
    assert found == pytest.approx([0.007] * 10, rel=0.3)
    assert [steady_growth(cell(seed, lambda days: 0.5, weekend)) for seed in range(10)] == [0] * 10


@pytest.mark.parametrize(
    ("busy", "growth"),
    [
        (lambda days: 0.5 + 0.007 * days + 2 * (days // 1 == 25), 0.007),
        (lambda days: 0.5 + 0.04 * np.maximum(days - 16, 0), 0.04),
        (lambda days: 0.2 + 0.04 * np.minimum(days, 14), 0),
        (lambda days: 0.7 - 0.007 * days, 0),
    ],
    ids=["an incident", "begun lately", "ended", "falling"],
)
def test_growth_is_the_trend_that_holds_now(busy, growth):
    assert steady_growth(cell(0, busy)) == pytest.approx(growth, rel=0.3)


def test_the_margin_is_wider_for_a_short_history_and_for_a_strict_limit():
    young, old = (hours_of(*load("daily", days=days)) for days in (2, 28))
    assert margin(16, young, 0.01) > 2 * margin(16, old, 0.01) > 2 * margin(16, old, 0.1) > 0
    times, values = load("daily", days=28)
    ends = (times < DAY_SECONDS) | (times >= 27 * DAY_SECONDS)
    assert margin(16, hours_of(times[ends], values[ends]), 0.01) == pytest.approx(margin(16, young, 0.01))


def test_the_baseline_is_a_multiple_of_the_quantile_of_earlier_samples():
    values = load("daily", days=8)[1]
    expected = [1.3 * np.quantile(values[:end], 0.95) for end in range(288, len(values), 12)]
    assert walks(0.1)["daily"].baseline_reserve[::12] == pytest.approx(expected)


def test_headroom_raises_every_reserve_of_a_backtest_and_not_its_baselines():
    series = [load("office", days=9, step=1800)]
    plain, raised = (walk_forward(series, ReserveSettings(0.1, headroom=share))[0] for share in (0, 0.5))
    assert raised.near_reserve == pytest.approx(1.5 * plain.near_reserve)
    assert np.array(raised.ahead(DAY_SECONDS)[1:]) == pytest.approx(1.5 * np.array(plain.ahead(DAY_SECONDS)[1:]))
    assert (raised.baseline_reserve == plain.baseline_reserve).all()


@pytest.mark.parametrize("step", [60, 300])
def test_lazy_reviews_give_the_same_reserves_and_seldom_change_the_history(step):
    policy, states, histories, changed = ReserveSettings(0.1), np.zeros(2, SERIES_STATE), [b"", b""], 0
    for hour, part in enumerate(np.split(samples_of(*load("daily", days=3, step=step)), 72)):
        now, part = part["time"][-1], np.tile(part, 2)
        owners, appended = series_state.absorb(states, np.arange(2).repeat(len(part) // 2), part, 1, policy, now)
        for row in (0, 1):
            whole = histories[row] + appended[owners == row].tobytes()
            histories[row], _ = series_state.review(states[row], whole, policy, now, lazily=row == 1)
        changed += hour >= 48 and histories[1] is not whole
        assert len(histories[1]) <= len(histories[0]) + series_state.LONG_TAIL * SAMPLE.itemsize
        eager, lazy = series_state.figures(states, policy, now)[["mean", "near_reserve", "reserve"]].tolist()
        assert lazy == pytest.approx(eager, rel=0.01)
    assert 6 <= changed <= 12
