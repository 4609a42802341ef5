"""The heart rate: from the skin's light to a rate, or to the reason that there is none."""
