"""From ntuples to workspaces, event weights and measured efficiencies."""
