"""Value at risk of a book, by full revaluation."""
