"""How often `at_risk` is wrong, how soon it is right, and what samples cost. An argument sets the number of slices."""

import sys
import time

import numpy as np

from slicewright.service.telemetry.intake import read_batch, read_mixed
from slicewright.usage.trials import UsageRecord
from tests.usage.simulated import DAY, WEEK, bursts, first_flag, gaussian, site_flags, trials_of

LOADS = [(f"AR(1), {c}", gaussian, c) for c in (0, 0.8, 0.9, 0.95, 0.99)] + [("Bursts of 10 min", bursts, 10)]


def verdicts(slices):
    print(f"Of {slices} slices at 1% and {slices // 5} at 5%:\n")
    print("| Load | At 1%: flagged in a week | At 5%: in a day | In three days | Median hours |")
    for name, kind, memory in LOADS:
        rng = np.random.default_rng(2024)
        wrong = np.mean([first_flag(kind(rng, WEEK, 0.01, memory)) is not None for _ in range(slices)])
        soon = np.array([first_flag(kind(rng, 3 * DAY, 0.05, memory)) or np.inf for _ in range(slices // 5)])
        day, three = np.mean(soon <= DAY), np.mean(soon <= 3 * DAY)
        print(f"| {name} | {wrong:.1%} | {day:.0%} | {three:.0%} | {np.median(soon) / 60:.0f} |", flush=True)


def site_verdicts(slices):
    """Every site is at the allowed rate, the worst case for a false alarm. A batch and a verdict come every hour."""
    print(f"Of {slices} slices with sites:\n")
    print("| Load | Sites | All at 1%: flagged in three days | One at 5%: median hours | One at 30% | Record kB |")
    for name, kind, memory in (LOADS[0], LOADS[2]):
        for sites in (72, 1000):
            rng, wrong, hours = np.random.default_rng(2024), 0, {0.05: [], 0.3: []}
            for _ in range(slices):
                loads = np.array([kind(rng, 3 * DAY, 0.01, memory) for _ in range(sites)])
                flags = [(len(record.encode()), flagged) for _, record, flagged in site_flags(loads, 60)]
                wrong += any(flagged for _, flagged in flags)
                for rate, found in hours.items():
                    loads[0] = kind(rng, 3 * DAY, rate, memory)
                    found.append(next((at / 60 for at, _, flagged in site_flags(loads, 60) if "0" in flagged), np.inf))
            medians = " | ".join(f"{np.median(found):.0f}" for found in hours.values())
            print(f"| {name} | {sites} | {wrong} | {medians} | {flags[-1][0] / 1000:.0f} |", flush=True)


def costs():
    for count in (WEEK, 10**6):
        record = UsageRecord().adding(trials_of(np.zeros(count), step=10**6))
        print(f"A record of {count:,} trials takes {len(record.encode()) / 1000:.0f} kB")
    background = [{"node": f"n{n % 100}", "resource": "cpu", "value": 1.0} for n in range(50_000)]
    usage = [{"slice": "s", "function": "f", "resource": "cpu", "value": 1.0}] * 5000
    for name, read, samples in (
        ("background alone (baseline)", read_batch, background),
        ("background where use may be mixed in", read_mixed, background),
        ("use", read_mixed, usage),
    ):
        seconds = []
        for _ in range(5):
            began = time.process_time()
            read(samples)
            seconds.append(time.process_time() - began)
        print(f"Reading {name}: {min(seconds) / len(samples) * 1e6:.2f} µs of CPU a sample")


if __name__ == "__main__":
    costs()
    verdicts(slices := int(sys.argv[1]) if sys.argv[1:] else 1000)
    site_verdicts(max(slices // 100, 1))
