"""What to run: times, measurement settings, draws and shares of the shots."""
