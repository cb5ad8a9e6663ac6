"""`python -m replication`."""

import os
import signal
import sys

if __name__ == "__main__":
    # Set before NumPy loads, and inherited by workers: parallel jobs must not fight over cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # An import that is interrupted can fail with any error, and nothing needs saving yet.
    usual = signal.getsignal(signal.SIGINT)
    if usual is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    from replication.cli import main

    signal.signal(signal.SIGINT, usual)
    sys.exit(main())
