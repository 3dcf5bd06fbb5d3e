"""The search for a partner, and unions."""
