"""Results as a person reads them: in the terminal, and as pages that need nothing else."""
