# snakemake --profile profiles/slurm
executor: slurm

# Set these two, or leave them out for the cluster's defaults.
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition

jobs: 100 # cluster jobs at once
cores: 1 # for each of them: the points of a group run one after another
local-cores: 2 # for fits and figures, which stay on this machine
retries: 2 # each asks for more time and memory
latency-wait: 60
