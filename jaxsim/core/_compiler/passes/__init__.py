"""Rewriting a traced program before XLA sees it: simplified, fused, or mapped over lanes."""
