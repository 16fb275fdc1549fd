"""What a bed that is left on adds: waiting for the night, the alarm, the battery and a service."""
