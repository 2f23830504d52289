"""Questions about a live network, answered by replays: what if this fails, and what should we buy?"""
