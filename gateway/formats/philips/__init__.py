"""Philips resting ECG XML, and its XLI compression."""
