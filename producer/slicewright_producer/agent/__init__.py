"""The agent, which keeps a Linux node's traffic control in step with the plans. It knows only the HTTP client."""
