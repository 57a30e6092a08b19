# Each kind of study has its own way to coefficients.parquet.
if project.first.study.data:

    include: "recordings.smk"

else:

    include: "protocol.smk"
