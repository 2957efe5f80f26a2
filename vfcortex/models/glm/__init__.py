"""The general linear model of BOLD: HRFs, noise, condition amplitudes and the contrast slope."""
