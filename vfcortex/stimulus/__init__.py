"""What the patient sees: the protocols, the site's screen and the presenter."""
