"""What every layer shares: models, surveys, signals, linear maps and errors."""
