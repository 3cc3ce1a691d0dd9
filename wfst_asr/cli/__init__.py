"""The wfst-asr command."""

import os

# The matrices here are small, and BLAS threads would only spin on the other cores. NumPy reads this as it loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
