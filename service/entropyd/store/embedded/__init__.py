"""The Valkey that entropyd runs for itself."""
