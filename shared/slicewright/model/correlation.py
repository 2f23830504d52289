"""Validates a correlation or correlation matrix. In plain Python, so that validating a request needs no NumPy."""

import math
from collections.abc import Sequence

_TOLERANCE = 1e-8


def correlation_fault(value: float | Sequence[Sequence[float]], size: int) -> str | None:
    """Why `value` cannot describe `size` demands, or None when it can."""
    if not isinstance(value, Sequence):
        if size > 1 and value < -1 / (size - 1):
            return f"{size} demands cannot all be correlated below {-1 / (size - 1):.4g}"
        return None
    if len(value) != size or any(len(row) != size for row in value):
        return f"must be a {size}×{size} matrix, with a row for each per_user entry"
    for i, row in enumerate(value):
        if abs(row[i] - 1) > _TOLERANCE:
            return f"the diagonal must be 1, but [{i}][{i}] is {row[i]}"
        for j in range(i):
            if abs(row[j] - value[j][i]) > _TOLERANCE:
                return f"must be symmetric, but [{i}][{j}] is {row[j]} and [{j}][{i}] is {value[j][i]}"
    return None if _semidefinite(value) else "is not positive semidefinite, so no demands can be correlated like this"


def _semidefinite(matrix: Sequence[Sequence[float]]) -> bool:
    """A Cholesky factorisation exists once the diagonal is nudged up."""
    lower: list[list[float]] = []
    for i, row in enumerate(matrix):
        new: list[float] = []
        for j, done in enumerate(lower):
            new.append((row[j] - math.fsum(a * b for a, b in zip(new, done, strict=False))) / done[j])
        pivot = row[i] + _TOLERANCE - math.fsum(a * a for a in new)
        if pivot <= 0:
            return False
        lower.append([*new, math.sqrt(pivot)])
    return True
