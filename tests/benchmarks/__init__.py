"""Measurements behind the docs. They print figures, and assert nothing about time."""

import sys
import traceback


def main(*sections):
    """Run the sections named on the command line, or else all. One that fails does not stop the others."""
    named = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - set(named):
        sys.exit(f"There is no section {', '.join(unknown)}. Use: {', '.join(named)}.")
    failed = []
    for name in sys.argv[1:] or named:
        print(f"\n{name}: {named[name].__doc__}", flush=True)
        try:
            named[name]()
        except Exception:
            traceback.print_exc()
            failed.append(name)
    if failed:
        sys.exit(f"These sections failed: {', '.join(failed)}.")
