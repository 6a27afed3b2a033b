"""The routes that belong to no feature: sign-in, probes, the reference, and those that all kinds share."""
