"""The operator of a mixture: matrices over species, as functions of the composition."""
