"""Agreement between the cortical field and perimetry."""
