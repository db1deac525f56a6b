"""Matrix-product-state simulators as devices, with what they truncate measured."""
