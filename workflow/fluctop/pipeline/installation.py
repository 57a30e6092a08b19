"""Where the rules and templates lie: inside an installed package, or at the top of a checkout."""

from pathlib import Path


def project_files() -> Path:
    package = Path(__file__).resolve().parent.parent
    return package / "project" if (package / "project").is_dir() else package.parent.parent


def rules_folder() -> Path:
    return project_files() / "workflow" / "rules"


def studies() -> dict[str, Path]:
    ready = sorted((project_files() / "workflow" / "studies").glob("*.yaml"))
    return {"paper": project_files() / "config.yaml"} | {path.stem: path for path in ready}
