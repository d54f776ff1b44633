"""What every layer shares: names, settings, errors and arithmetic on counts."""
