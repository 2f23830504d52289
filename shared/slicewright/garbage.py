"""Internal. The garbage collector's settings for our own processes."""

import atexit
import gc


def collect_seldom() -> None:
    """Call it before the imports. By default, collections take a seventh of a start and its exit, and find nothing."""
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
