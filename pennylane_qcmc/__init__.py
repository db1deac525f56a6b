"""Imaginary time from shallow real-time circuits."""
