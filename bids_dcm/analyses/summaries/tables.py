"""The summaries as the tables and reports name them."""

STEP = "summaries"
PARAMS = "desc-summaries_params"
VALUES = "desc-summaries_values"
STATS = "desc-summaries_stats"
CLUSTERS = "desc-summaries_clusters"
RELATIVE = "relative to the run's mean over regions"
PERCENT = "percent signal change"

REGIONAL = {
    "amplitude": "amplitude (log ALFF)",
    "centroid": "spectral centroid (log Hz)",
    "global_connectivity": "global connectivity (Fisher's z)",
}
WHOLE_BRAIN = {
    "mean_connectivity": "mean connectivity (Fisher's z)",
    "within_networks": "connectivity within networks (Fisher's z)",
    "between_networks": "connectivity between networks (Fisher's z)",
    "homotopic": "homotopic connectivity (Fisher's z)",
    "synchrony": "synchrony",
    "metastability": "metastability",
}
