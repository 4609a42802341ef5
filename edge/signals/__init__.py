"""Signal processing that every stage shares: the analysis window, spectra and nuisance regression."""
