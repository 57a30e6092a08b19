"""What the Snakemake rules call. Only this subpackage knows the layout of results/."""
