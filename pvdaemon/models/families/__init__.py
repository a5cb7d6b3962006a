"""What families of methods share: their interface, hourly regression, and day-to-day networks."""
