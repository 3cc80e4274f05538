"""Several paths for each service, and admission to them, from the paper on multi-plane routing."""
