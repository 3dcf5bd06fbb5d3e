"""Interventions, and smoking, which has one of its own."""
