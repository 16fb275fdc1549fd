"""Spindles, slow waves and arousals as they happen, and the cues that answer them."""
