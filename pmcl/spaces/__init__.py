"""Where the coefficients live: spaces of configurations, cut across ranks."""
