"""dirichlet"""

__all__: list[str] = []
