"""What the public laws share."""
