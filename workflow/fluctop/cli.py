"""The `fluctop` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from fluctop.core.errors import FluctopError, suggestion
from fluctop.pipeline.installation import project_files, studies
from fluctop.version import __version__

TEMPLATES = ("Snakefile", "profiles/default/config.yaml", "profiles/slurm/config.yaml")


def init(folder: Path, study: str) -> None:
    """Write a project, or nothing at all if one of its files is there already."""
    from fluctop.core.storage import atomic

    if study not in studies():
        raise FluctopError(f"--study: there is no study '{study}'. {suggestion(study, studies())}")
    sources = {folder / name: project_files() / name for name in TEMPLATES} | {folder / "config.yaml": studies()[study]}
    if taken := [str(target) for target in sources if target.exists() or target.is_symlink()]:
        raise FluctopError(f"{', '.join(taken)}: already there, and init overwrites nothing. Choose another folder.")
    if folder.is_file():
        raise FluctopError(f"{folder}: it is a file. Choose a folder.")
    for target, source in sources.items():
        with atomic(target) as file:
            file.write_bytes(source.read_bytes())


def study_list() -> str:
    """A line for each study. The comment that opens its file says what it shows."""
    width = max(map(len, studies())) + 2
    lines = []
    for name, path in studies().items():
        first = path.read_text(encoding="utf-8").splitlines()[0]
        lines.append(name.ljust(width) + first.removeprefix("# "))
    return "\n".join([*lines, "", "`fluctop init DIR --study NAME` starts a project from one of these."])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="fluctop",
        description="Find the macroscopic equation of a particle system from its fluctuations. "
        "This command starts a project, and `snakemake --cores N` runs it.",
    )
    parser.add_argument("--version", action="version", version=f"fluctop {__version__}")
    command = parser.add_subparsers(required=True, metavar="COMMAND").add_parser("init", help="write a new project")
    command.add_argument(
        "folder", type=Path, nargs="?", metavar="DIR", help="where to write the Snakefile, config.yaml and profiles"
    )
    command.add_argument("--study", metavar="NAME", help="the study to start from (default: paper)")
    command.add_argument("--list", "--list-studies", action="store_true", help="list the studies, and write nothing")
    options = parser.parse_args(arguments)
    if options.list or (options.folder is None and options.study is None):
        print(study_list())
        return
    if options.folder is None:
        command.error("DIR is missing. Name a folder for the project.")
    try:
        init(options.folder, "paper" if options.study is None else options.study)
    except FluctopError as error:
        sys.exit(f"Error: {error}")
    print(f"Wrote {options.folder}. Edit config.yaml there, and run `snakemake --cores N` in that folder.")
