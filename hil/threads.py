"""Our matrices are small and our processes many, so the threads of linear algebra only fight."""

# For the environment of a process that has yet to import numpy.
ONE_BLAS_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
