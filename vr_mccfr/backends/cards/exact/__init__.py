"""Traversing every board with hand vectors, for full CFR and for best responses."""
