"""An interior-point Newton method."""
