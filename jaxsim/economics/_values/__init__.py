"""From the outputs of runs to costs and health."""
