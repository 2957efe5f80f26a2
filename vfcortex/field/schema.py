"""The sector table's vocabulary."""

from vfcortex import columns

# One row of a sector table is identified by these.
VISIT = ["participant_id", "session_id"]
MEASURE = ["eye", "area", "mapping", "metric", "spatial_frequency"]
PLACE = ["layout", "sector"]
KEYS = [*VISIT, *MEASURE, *PLACE]
REQUIRED = columns.tables()["sector_keys"].names
CONTEXT = columns.tables()["sector_context"].names  # a table may lack any of these
SCORES = columns.tables()["sector_scores"].names

# Raised when the same scans would give other values. `normative.method` lists which.
METHOD_VERSION = 2

AREAS = ("V1", "V2", "V3")
UNITS = {
    "slope": "% signal change",
    "auc": "%",
    "sfp": "cpd",
    "psft_peak": "cpd",
    "responsive": "fraction",
}
STATUSES = ("ok", "floor", "not-stimulated", "not-mapped")
VERDICTS = ("within", "borderline", "outside", "unreliable")
