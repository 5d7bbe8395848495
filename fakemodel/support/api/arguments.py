"""The arguments that mean the same in many public functions. ``public`` adds them to the docstrings."""

SHARED_ARGUMENTS = {
    # The model
    "workspace": "A ``Workspace``, a dict or a path. A plain pyhf workspace will do.",
    "method": '"A" is the matrix method, "B" the full likelihood, and "C" its fit reduced to a Gaussian.',
    "fixed": "Values at which parameters are held, by name.",
    "poi": "The free factor that is the parameter of interest, in place of the measurement's.",
    "parameter": 'Its name, or "fake_rate" for the fake yield; by default the POI.',
    "measurement": "The name of the measurement to use; by default the first.",
    "patch": "A JSON patch or a pyhf patch set, as a path or as data; or a list of these.",
    "patch_name": "The point of the patch set to use.",
    # Fits and tests
    "cl": "The confidence level.",
    "calculator": '"toys", "exact" or "asymptotic"; by default exact where possible, else toys.',
    "toys": "How many for each hypothesis; by default as many as the result needs.",
    "precision": "Toys are added until the relative Monte Carlo error of every CLs limit is below this.",
    "seed": "That of the random numbers. One seed gives one result, on any number of workers.",
    "statistic": '"qtilde"; or under Methods A and C "q", which lets the best-fit mu go below 0.',
    "negative_background": "Whether Methods A and C let the fake yield go below 0.",
    "engine": '"native", or "pyhf" to let that compute the p-values.',
    "minimizer": '"newton", which is ours, or "minuit".',
    "gof_toys": "Toys for the goodness of fit; none for 0.",
    # Toy data
    "mu": "The true signal strength; by default its initial value.",
    "truth": "Another workspace to draw the counts from.",
    # Events
    "efficiencies": "Maps, as ``load_efficiencies`` takes them.",
    "selection": 'Which events are tight, such as ">=2T" or "2T,SS".',
    "layout": "The branches and cuts, as a dict or a path.",
    "prompt": "Simulated prompt events, to be subtracted.",
    "drop_invalid": "Whether to drop events with a NaN, or with an object outside the maps.",
    "bad_bins": '"error"; or "nearest", so that a bin without a sound efficiency takes that of a neighbour.',
    "cache": "The folder that keeps counts, fits and figures for a later run; by default one in the user's "
    "cache, and none if false.",
    # Samples
    "shape": "In the paper's likelihood, how its events spread over the event categories.",
    "yields": "Its tight events: a number, one for each bin, or a ``hist`` object, which gives ``stat`` too.",
    "name": "The name by which other parts and results refer to it.",
    "normfactor": "The name of a free factor on it.",
    "formula": 'A factor on it that is an expression in parameters, such as "sqrt(mu)". A signal then gets no other.',
    "normsys": 'By name, a relative error or the factors at +1 and -1 sigma: (hi, lo) or {"hi": ..., "lo": ...}.',
    "histosys": 'By name, its yields at +1 and -1 sigma: (hi, lo) or {"hi_data": ..., "lo_data": ...}.',
    "stat": "The statistical error of each bin.",
    "modifiers": "Further modifiers, as the JSON has them.",
    "loose_events": "What it adds to the events with a loose object, as the JSON has it.",
    "label": "For figures and tables. In it, $...$ is TeX.",
    "colour": "For figures.",
    # Shapes
    "floating": "The groups of shares that are fitted; by default those that are left open.",
    "groups": "The names of the categories in each group.",
    "beta_real": "The share of each category among the real objects.",
    "beta_fake": "The same among the fake ones.",
    "syst": 'By systematic, the changes of the logarithms of fixed shares: {"hi": {"beta_real": [...]}, "lo": {...}}.',
    # Work and output
    "workers": "Local cores to use; by default all.",
    "scheduler": "The address or the client of a Dask cluster.",
    "progress": "Is called with what is being done, how much is done, and how much there is.",
    "output": "The file to write.",
    "path": "Where to save the figure, ending in .pdf, .png or .svg.",
    "style": '"plain", "ATLAS" or "CMS".',
    "stage": '"prefit", "postfit" or "background_only".',
}
