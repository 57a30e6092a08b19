"""Measurements behind the docs. They print figures, and assert nothing about time."""

import sys


def main(*sections):
    """Run the sections named on the command line, or else all."""
    named = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - set(named):
        sys.exit(f"There is no section {', '.join(unknown)}. Use: {', '.join(named)}.")
    for name in sys.argv[1:] or named:
        print(f"\n{name}: {named[name].__doc__}", flush=True)
        named[name]()
