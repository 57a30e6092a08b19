# Snakemake applies this profile to every run, on a cluster too.

# A new process costs more than a point does. The kernels release the GIL, so threads run in parallel.
force-use-threads: true
scheduler: greedy
scheduler-subsample: 100 # else each choice of a job weighs all that are waiting

# For rules of your own, after a crash. fluctop's files are written whole or not at all.
rerun-incomplete: true
