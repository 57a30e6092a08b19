# Each kind of study has its own way to coefficients.parquet.
if project.first.study.data:

    include: "recordings.smk"

elif project.first.study.precision:

    include: "states.smk"

else:

    include: "protocol.smk"
