"""The sector table's vocabulary."""

# One row of a sector table is identified by these.
VISIT = ["participant_id", "session_id"]
MEASURE = ["eye", "area", "mapping", "metric", "spatial_frequency"]
PLACE = ["layout", "sector"]
KEYS = [*VISIT, *MEASURE, *PLACE]
REQUIRED = [*KEYS, "value", "se", "n_vertices", "area_mm2"]

# What is known of how a row was measured. A table may lack any of these.
CONTEXT = [
    "status",
    "dropout",  # the share of the sector's cortex that has no usable signal
    "date",  # ISO 8601
    "age",  # years, on that date
    "site",
    "scanner",
    "protocol",  # the stimulus behind this row, in words; equal text means an equal stimulus
    "stimulus_radius",
    "units",
    "calibration",  # of the atlas: horton-hoyt or none
    "hrf",
    "high_pass",  # text: the filter's period in seconds, or none
    "space",  # in which the images were read
    "scan_seconds",  # the length of the runs behind this row
    "method_version",
    "anatomy",  # a digest of the surfaces and the map; equal text means the same vertices
    "simulated",
    "unreliable",  # why this eye's data cannot be trusted; missing if they can
]
SCORES = ["expected", "deviation", "z", "p", "pattern_deviation", "pattern_z", "pattern_p"]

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
