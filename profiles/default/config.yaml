# Snakemake applies this profile to every run, on a cluster too.

# A new process costs more than a point does. The kernels release the GIL, so threads run in parallel.
force-use-threads: true
scheduler: greedy
scheduler-subsample: 100 # else each choice of a job weighs all that are waiting

# fluctop compares settings itself, and a change of rule or metadata must never rerun particles.
rerun-triggers: [mtime]

# Files are written atomically, so one that exists is whole, even after a crash.
ignore-incomplete: true
keep-incomplete: true
