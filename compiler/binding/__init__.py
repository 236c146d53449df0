"""Puts in the values of the parameters, and checks them."""
