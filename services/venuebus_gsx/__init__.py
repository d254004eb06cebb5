"""The adapter for GSX, a FIX 4.4 venue."""
