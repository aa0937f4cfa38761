"""Settings of the process that the command and its workers share: threads, memory and stopping."""

# Parallel work is by chain and by cell; threads inside BLAS would only compete with it.
# The last is for Apple's Accelerate.
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)

# Imports, compilation and large tables make many objects and little garbage.
GC_THRESHOLD = 100_000

# The time to save and stop. The command waits a little longer, so that its workers leave first.
WORKER_GRACE_SECONDS = 1.5
COMMAND_GRACE_SECONDS = WORKER_GRACE_SECONDS + 0.1
