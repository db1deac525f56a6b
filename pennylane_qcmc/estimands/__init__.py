"""What can be asked: for each, the rounds that it needs, its estimate and its checks."""
