"""What is optimised: channels, scenarios, surfaces and the two problems. Needs NumPy alone."""
