"""What can be asked: for each question, the designs that it offers, its estimate and its checks."""
