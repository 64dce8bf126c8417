"""What instruments ask for and models supply, so that neither has to know the other."""
