"""Compiled array kernels. Private: models reach them through the penalties and `problems`."""
