"""A bed's account of actions and alerts, and the folder that holds it."""
