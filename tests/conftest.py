import os

# Two test workers share the cores; the tests of threading ask for their own threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Without this, scikit-learn skips its array API check.
os.environ.setdefault("SCIPY_ARRAY_API", "1")
