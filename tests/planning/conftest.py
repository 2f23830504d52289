from dataclasses import replace

import pytest

from tests.planning.builders import OPTIONS


@pytest.fixture(params=["auto", "milp"])
def options(request):
    """Runs a test with each engine."""
    return replace(OPTIONS, engine=request.param)
