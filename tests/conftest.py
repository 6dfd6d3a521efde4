"""Tests run as jobs do: with one thread for linear algebra, and few garbage collections."""

import gc
import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
gc.set_threshold(200_000)
