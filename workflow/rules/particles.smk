rule sample_point:
    """Fluctuations at one density and gradient."""
    input:
        project.inputs("sample_point"),
    output:
        f"{ROOT}/points/{{name}}.parquet",
    log:
        f"{ROOT}/logs/sample_point/{{name}}.log",
    group:
        "points"
    resources:
        mem_mb=project.memory("sample_point"),
        runtime=project.runtime("sample_point"),
    run:
        project.run(rule, wildcards, output, log)


rule sample_statics:
    """Static density correlations at one density, for the measured force."""
    input:
        project.inputs("sample_statics"),
    output:
        f"{ROOT}/statics/{{name}}.parquet",
    log:
        f"{ROOT}/logs/sample_statics/{{name}}.log",
    group:
        "statics"
    resources:
        mem_mb=project.memory("sample_statics"),
        runtime=project.runtime("sample_statics"),
    run:
        project.run(rule, wildcards, output, log)


rule simulate_scenario:
    """Sixteen runs of a direct simulation."""
    input:
        project.inputs("simulate_scenario"),
    output:
        f"{ROOT}/direct/{{name}}.parquet",
    log:
        f"{ROOT}/logs/simulate_scenario/{{name}}.log",
    group:
        "direct"
    resources:
        mem_mb=project.memory("simulate_scenario"),
        runtime=project.runtime("simulate_scenario"),
    run:
        project.run(rule, wildcards, output, log)


rule list_old_points:
    """Show the particle files that the config does not use."""
    log:
        f"{ROOT}/logs/list_old_points.log",
    localrule: True
    run:
        project.old_points(log, prune=False)


rule prune_points:
    """Delete them."""
    log:
        f"{ROOT}/logs/prune_points.log",
    localrule: True
    run:
        project.old_points(log, prune=True)
