"""The heart rate by remote photoplethysmography (rPPG), or the reason that there is none."""
