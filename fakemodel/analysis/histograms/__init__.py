"""The histograms of each sample, region and systematic."""
