# With `precision`: from flat states on a periodic lattice to the coefficients.


rule tabulate_coefficients:
    """m, χ and D at each state, before any fit."""
    input:
        states=expand(
            f"{ROOT}/states/{{state}}_{{digest}}.parquet",
            zip,
            state=[job.label for job in project.first.state_jobs],
            digest=lambda wildcards: [short_digest(job) for job in project.plan(wildcards).state_jobs],
        ),
    output:
        coefficients=f"{FOLDER}/coefficients.parquet",
    log:
        f"{FOLDER}/logs/tabulate_coefficients.log",
    localrule: True
    params:
        study=project.config("model.force", "lattice.spacing", "precision", "budget"),
    run:
        project.run(state_jobs.tabulate_states, input, output, params, log)


rule plot_coefficients:
    """The measured m, χ and D, with the fit if there is one."""
    input:
        coefficients=f"{FOLDER}/coefficients.parquet",
        operators=[f"{FOLDER}/operator/{fit}.json" for fit in project.first.study.fits],
    output:
        figure=png_and_pdf("coefficients", "Measurement"),
    log:
        f"{FOLDER}/logs/plot_coefficients.log",
    localrule: True
    params:
        study=project.config("plots"),
    run:
        project.draw(figure_jobs.plot_coefficients, input, output, params, log)
