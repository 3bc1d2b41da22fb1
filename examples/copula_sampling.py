"""Draw default times for 600 obligors in three sectors from a block t copula."""

from scipy import stats

from ccportfolio.copula import BlockMatrix, StudentCopula, latent_from_spearman

spearman = [[0.50, 0.20, 0.10], [0.20, 0.40, 0.15], [0.10, 0.15, 0.30]]
matrix = BlockMatrix(sizes=[300, 200, 100], values=latent_from_spearman(spearman, nu=5))
print(f"Condition number: {matrix.condition_number():.0f}")

copula = StudentCopula(matrix, nu=5)
lifetimes = [stats.expon(scale=1 / hazard) for hazard in (0.01, 0.02, 0.05)]  # one for each sector
times = copula.to_marginals(copula.sample(2_000, seed=1), lifetimes)
defaults = (times <= 1).sum(axis=1)
print(f"Defaults in a year: {defaults.mean():.1f} on average, and {defaults.max()} in the worst draw")
print("Tail dependence by sector:", copula.tail_dependence().round(2), sep="\n")
