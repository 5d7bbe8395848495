import os

# The tests run on all cores at once, where the idle threads of BLAS would only hold each other up.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
