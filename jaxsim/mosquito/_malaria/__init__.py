"""Falciparum malaria with acquired immunity, and what is done about it."""
