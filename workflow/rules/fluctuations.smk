rule generate_example:
    """One run of Brownian particles."""
    input:
        project.inputs("generate_example"),
    output:
        f"{ROOT}/example/run{{run}}.csv",
    log:
        f"{ROOT}/logs/generate_example/{{run}}.log",
    localrule: True
    params:
        project.settings("generate_example"),
    run:
        project.run(rule, wildcards, output, log)


rule read_recording:
    """Parse and check one of the user's files."""
    input:
        project.inputs("read_recording"),
    output:
        f"{ROOT}/recordings/{{name}}.parquet",
    log:
        f"{ROOT}/logs/read_recording/{{name}}.log",
    resources:
        mem_mb=project.memory("read_recording"),
        runtime=project.runtime("read_recording"),
    params:
        project.settings("read_recording"),
    run:
        project.run(rule, wildcards, output, log)


rule aggregate_fluctuations:
    """The entries of K at every probed state, and the checks on them."""
    input:
        project.inputs("aggregate_fluctuations"),
    output:
        f"{ROOT}/fluctuations.parquet",
        f"{ROOT}/checks.parquet",
    log:
        f"{ROOT}/logs/aggregate_fluctuations.log",
    localrule: True
    params:
        project.settings("aggregate_fluctuations"),
    run:
        project.run(rule, wildcards, output, log)


rule aggregate_statics:
    """The susceptibility at every density."""
    input:
        project.inputs("aggregate_statics"),
    output:
        f"{ROOT}/susceptibility.parquet",
    log:
        f"{ROOT}/logs/aggregate_statics.log",
    localrule: True
    params:
        project.settings("aggregate_statics"),
    run:
        project.run(rule, wildcards, output, log)
