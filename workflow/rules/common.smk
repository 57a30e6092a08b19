ROOT = project.root


report: "../report/workflow.rst"


wildcard_constraints:
    fit="conservative|independent|symmetric",
    name="[^/]+",
    scenario="[^/]+",
    run=r"\d+",


onstart:
    project.started()


onsuccess:
    project.succeeded()


onerror:
    project.failed()
