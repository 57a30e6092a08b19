from fluctop.pipeline.project import Project

project = Project(workflow, config)  # reads config.yaml, lays `config` over it, and refuses bad input


include: project.rules("common")
include: project.rules("particles")
include: project.rules("fluctuations")
include: project.rules("operator")
include: project.rules("plots")


rule all:
    default_target: True
    input:
        project.targets,
