"""An operator as a Python file that needs only numpy."""
