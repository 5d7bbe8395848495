"""Small simulated samples to try the commands on."""
