"""`slicewright worker` becomes this process. Its settings come from the environment."""

import os
import sys
import warnings

from slicewright.garbage import collect_seldom

# Set before NumPy loads: a fork after threaded numerics hangs the child.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")


def main() -> int:
    collect_seldom()
    from slicewright import logs
    from slicewright.model.errors import InputError, SlicewrightError
    from slicewright.service.metrics.server import serve_metrics
    from slicewright.service.startup import check_store
    from slicewright.settings import Settings
    from slicewright_worker.app import run_worker

    try:
        settings = Settings.load()
        logs.configure(settings, "worker")
        warnings.filterwarnings("ignore", message="(?s).*superuser privileges")  # Only JSON is ever accepted.
        check_store(settings)
        if settings.metrics_port is not None:
            serve_metrics(settings)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Celery prints its shutdown notices past the logger.
        return run_worker(settings)
    except SlicewrightError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1


if __name__ == "__main__":
    sys.exit(main())
