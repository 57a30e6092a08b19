"""Follow a page as a reader would: run each config, and then the Python examples that read its results."""

import contextlib

import numpy as np
import yaml

from tests.docs.pages import blocks, configs, of_shipped_studies
from tests.pipeline.project import Project
from tests.recordings import writers
from tests.recordings.known import free_mixture


def follow(page, folder, changed=lambda config: config, figures=True):
    """The summary of each config, after `changed` has had its say."""
    project, summaries = Project(folder), []
    examples = [code for code in blocks(page, "python") if not of_shipped_studies(code)]
    for config in map(changed, configs(page)):
        results = f"results/{config['name']}/"
        _stand_in_recordings(config, folder)
        (folder / "config.yaml").write_text(yaml.safe_dump(config))
        project.snakemake(*[f"{results}summary.json"] * (not figures), "--cores", "2")
        summaries.append(project.summary(config["name"]))
        for code in [code for code in examples if results in code]:
            with contextlib.chdir(folder):
                exec(code, {})
            examples.remove(code)
    assert examples == []
    return summaries


def _stand_in_recordings(config, folder):
    """Free particles of two kinds, seen through a window. A glob stands for three concentrations."""
    for pattern in config.get("data", {}).get("files", []):
        for copy in range(1, 4 if "*" in pattern else 2):
            x, kinds = free_mixture(copy, 600, (100 * copy, 100 * copy), (0.1, 0.1), axes=3, side=40.0)
            table = writers.tracks(x).drop(columns="z").query("3 < x < 37 and 3 < y < 37")
            table = table.assign(type=np.array(["A", "B"])[kinds[table["particle"]]])
            table.to_csv(folder / pattern.replace("*", str(copy)), index=False)
