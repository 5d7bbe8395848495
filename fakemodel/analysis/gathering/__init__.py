"""From the counts of each file to the samples of each region, with their systematics."""
