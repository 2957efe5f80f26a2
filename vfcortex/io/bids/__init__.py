"""A BIDS study: its runs, events, confounds and participants."""
