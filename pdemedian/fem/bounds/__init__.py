"""What an iterate proves."""
