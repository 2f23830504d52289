"""Delivers events to webhooks, in a separate process so that slow receivers cannot delay decisions."""
