rule fit_operator:
    """One fit, and its transport coefficients."""
    input:
        project.inputs("fit_operator"),
    output:
        f"{ROOT}/operator/{{fit}}.json",
        f"{ROOT}/transport/{{fit}}.parquet",
    log:
        f"{ROOT}/logs/fit_operator/{{fit}}.log",
    localrule: True
    params:
        project.settings("fit_operator"),
    run:
        project.run(rule, wildcards, output, log)


rule evolve_scenario:
    """One scenario under one fit."""
    input:
        project.inputs("evolve_scenario"),
    output:
        f"{ROOT}/evolution/{{scenario}}.{{fit}}.parquet",
    log:
        f"{ROOT}/logs/evolve_scenario/{{scenario}}.{{fit}}.log",
    localrule: True
    params:
        project.settings("evolve_scenario"),
    run:
        project.run(rule, wildcards, output, log)


rule write_summary:
    """The headline figures and all warnings."""
    input:
        project.inputs("write_summary"),
    output:
        report(
            f"{ROOT}/summary.json",
            caption="../report/summary.rst",
            category="Summary",
            labels={"file": "summary.json"},
        ),
    log:
        f"{ROOT}/logs/write_summary.log",
    localrule: True
    params:
        project.settings("write_summary"),
    run:
        project.run(rule, wildcards, output, log)
