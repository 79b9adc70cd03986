"""One probe, as its node sees it: curve, screening, noise and UKF."""
