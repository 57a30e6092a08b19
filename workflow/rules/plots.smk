rule plot_sweep:
    """The probed states, and the scenarios among them."""
    input:
        project.inputs("plot_sweep"),
    output:
        report(
            f"{ROOT}/figures/sweep.png",
            caption="../report/sweep.rst",
            category="Measurement",
            labels={"figure": "sweep"},
        ),
        f"{ROOT}/figures/sweep.pdf",
    log:
        f"{ROOT}/logs/plot_sweep.log",
    localrule: True
    params:
        project.settings("plot_sweep"),
    run:
        project.run(rule, wildcards, output, log)


rule plot_checks:
    """The method's assumptions, or the choice of lag."""
    input:
        project.inputs("plot_checks"),
    output:
        [
            report(
                f"{ROOT}/figures/{name}.png",
                caption=f"../report/{name}.rst",
                category="Measurement",
                labels={"figure": name},
            )
            for name in project.plan.check_figures()
        ],
        [f"{ROOT}/figures/{name}.pdf" for name in project.plan.check_figures()],
    log:
        f"{ROOT}/logs/plot_checks.log",
    localrule: True
    params:
        project.settings("plot_checks"),
    run:
        project.run(rule, wildcards, output, log)


rule plot_operator:
    """The entries and the transport coefficients of one fit."""
    input:
        project.inputs("plot_operator"),
    output:
        report(
            f"{ROOT}/figures/entries.{{fit}}.png",
            caption="../report/entries.rst",
            category="Operator",
            labels={"figure": "entries", "fit": "{fit}"},
        ),
        f"{ROOT}/figures/entries.{{fit}}.pdf",
        report(
            f"{ROOT}/figures/transport.{{fit}}.png",
            caption="../report/transport.rst",
            category="Operator",
            labels={"figure": "transport", "fit": "{fit}"},
        ),
        f"{ROOT}/figures/transport.{{fit}}.pdf",
    log:
        f"{ROOT}/logs/plot_operator/{{fit}}.log",
    localrule: True
    params:
        project.settings("plot_operator"),
    run:
        project.run(rule, wildcards, output, log)


rule plot_evolution:
    """One evolution with its residual."""
    input:
        project.inputs("plot_evolution"),
    output:
        report(
            f"{ROOT}/figures/evolution.{{scenario}}.{{fit}}.png",
            caption="../report/evolution.rst",
            category="Evolution",
            labels={"scenario": "{scenario}", "fit": "{fit}", "shown as": "figure"},
        ),
        f"{ROOT}/figures/evolution.{{scenario}}.{{fit}}.pdf",
    log:
        f"{ROOT}/logs/plot_evolution/{{scenario}}.{{fit}}.log",
    localrule: True
    params:
        project.settings("plot_evolution"),
    run:
        project.run(rule, wildcards, output, log)


rule render_movie:
    """The same as a movie."""
    input:
        project.inputs("render_movie"),
    output:
        report(
            f"{ROOT}/movies/{{scenario}}.{{fit}}.mp4",
            caption="../report/evolution.rst",
            category="Evolution",
            labels={"scenario": "{scenario}", "fit": "{fit}", "shown as": "movie"},
        ),
    log:
        f"{ROOT}/logs/render_movie/{{scenario}}.{{fit}}.log",
    localrule: True
    params:
        project.settings("render_movie"),
    run:
        project.run(rule, wildcards, output, log)
