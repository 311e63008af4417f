"""The search beyond Gaussian noise and independent entries: channels and shared supports."""
