"""Images and surfaces: BOLD series, retinotopic maps, apertures and FreeSurfer subjects."""
