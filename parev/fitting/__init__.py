"""`parev fit` and `parev.gradient`: fitting a case's parameters to measurements."""
