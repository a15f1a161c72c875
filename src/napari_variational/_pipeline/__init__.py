"""The way of an array through the program: axes, samples, noise, weights, solve, result."""
