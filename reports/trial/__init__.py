"""A trial's report: `front` is page one, then come the `endpoints` and what is `missing`."""
