"""Measurements behind the docs. They print figures, and assert nothing about time."""

import subprocess
import sys


def main(*sections):
    """Run the sections named on the command line, or else all.

    Each has a process of its own, so it inherits neither the memory nor the failure of another.
    """
    named = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - set(named):
        sys.exit(f"There is no section {', '.join(unknown)}. Use: {', '.join(named)}.")
    names = sys.argv[1:] or list(named)
    if len(names) == 1:
        print(f"\n{names[0]}: {named[names[0]].__doc__}", flush=True)
        named[names[0]]()
        return
    command = [sys.executable, "-u", "-m", sys.modules["__main__"].__spec__.name]
    if failed := [name for name in names if subprocess.run([*command, name]).returncode]:
        sys.exit(f"These sections failed: {', '.join(failed)}.")
