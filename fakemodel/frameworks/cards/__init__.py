"""Reading the data cards of CMS Combine. The rules are those of its release 10."""
