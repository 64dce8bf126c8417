"""How requests are spelt, checked and refused."""
