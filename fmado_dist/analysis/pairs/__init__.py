"""Two series: the λ-madogram, the Pickands function, their bands, and copula fits."""
