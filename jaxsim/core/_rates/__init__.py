"""From a user's rate to the date of an event."""
