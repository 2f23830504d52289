"""The operator's rules that may refuse a booking which would fit."""
