"""What every stage shares: the measuring window, spectra, and taking one trace out of another."""
