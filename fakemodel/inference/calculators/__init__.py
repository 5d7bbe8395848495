"""The p-values at one mu: asymptotic, exact, or from toys."""
