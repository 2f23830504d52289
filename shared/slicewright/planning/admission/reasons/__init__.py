"""Why a request is refused, and what would be accepted instead."""
