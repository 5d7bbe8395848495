"""Commands that read ntuples."""
