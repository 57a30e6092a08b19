# From recorded positions or occupations to the coefficients.


rule generate_example:
    """One run of Brownian particles."""
    output:
        tracks=f"{ROOT}/example/run{{run,[0-9]+}}.csv",
    log:
        f"{ROOT}/logs/generate_example/{{run}}.log",
    localrule: True
    params:
        study=project.config("seed", "data.example", "data.domain", "data.frame_interval", "data.length_scale"),
        run=lambda wildcards: int(wildcards.run),
    run:
        project.run(recording_jobs.generate_example, input, output, params, log)


rule read_recording:
    """Parse and check one of the user's files, or one that a rule generated."""
    input:
        files=project.recordings.watched,
        generated=project.recordings.generated,
    output:
        recording=f"{ROOT}/recordings/{{name,[^/]+}}.parquet",
    log:
        f"{ROOT}/logs/read_recording/{{name}}.log",
    resources:
        mem_mb=project.recordings.memory,
        runtime=project.recordings.runtime,
    params:
        source=project.recordings.source,
    run:
        project.run(recording_jobs.read_recording, input, output, params, log)


rule aggregate_fluctuations:
    """The entries of K at every node, and the estimate at each lag."""
    input:
        recordings=project.recordings.cleaned,
    output:
        fluctuations=f"{FOLDER}/fluctuations.parquet",
        checks=f"{FOLDER}/checks.parquet",
    log:
        f"{FOLDER}/logs/aggregate_fluctuations.log",
    localrule: True
    params:
        study=project.config("data", "lattice.elements", "model.force"),
        sources=project.recordings,
    run:
        project.run(recording_jobs.aggregate_fluctuations, input, output, params, log)


rule tabulate_coefficients:
    """m, χ and D at each density, before any fit."""
    input:
        fluctuations=f"{FOLDER}/fluctuations.parquet",
        susceptibility=[],
    output:
        coefficients=f"{FOLDER}/coefficients.parquet",
    log:
        f"{FOLDER}/logs/tabulate_coefficients.log",
    localrule: True
    params:
        study=project.config("model.force", "lattice.elements"),
    run:
        project.run(coefficient_jobs.tabulate_coefficients, input, output, params, log)


rule plot_checks:
    """The choice of lag."""
    input:
        checks=f"{FOLDER}/checks.parquet",
    output:
        lag=png_and_pdf("lag", "Measurement"),
    log:
        f"{FOLDER}/logs/plot_checks.log",
    localrule: True
    params:
        study=project.config("plots"),
    run:
        project.draw(figure_jobs.plot_lag, input, output, params, log)
