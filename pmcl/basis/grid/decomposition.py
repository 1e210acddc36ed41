"""Decides how many ranks share a grid, and along which axes it is cut."""

from math import prod

from pmcl.model.grid import Grid

# With fewer points than this on a rank, the messages cost more than the rank saves.
FEWEST_POINTS_PER_RANK = 2**13
# A cut line pays five exchanges for each transform, where a slab pays one.
FEWEST_POINTS_TO_CUT_A_LINE = 2**18


def blocks_per_axis(grid: Grid, ranks: int) -> tuple[int, ...]:
    """The number of blocks along each axis. All ones: every rank keeps the whole grid.

    Ranks beyond the number of blocks hold no points.
    """
    workers = _useful_ranks(grid, ranks)
    if grid.dimensions == 1:
        return (min(workers, grid.points[0]),)
    if grid.dimensions == 2:
        return (min(workers, max(grid.points)), 1)
    return (*_pencils(grid.points, workers), 1)


def local_points(grid: Grid, ranks: int) -> int:
    """The number of points on the rank that has the most."""
    return largest_block(grid.points, blocks_per_axis(grid, ranks))


def largest_block(shape: tuple[int, ...], blocks: tuple[int, ...]) -> int:
    return prod(-(-length // parts) for length, parts in zip(shape, blocks, strict=True))


def _useful_ranks(grid: Grid, ranks: int) -> int:
    if grid.decomposition == "cut":
        return ranks
    if grid.decomposition == "replicate":
        return 1
    if grid.dimensions == 1 and grid.size < FEWEST_POINTS_TO_CUT_A_LINE:
        return 1
    return max(1, min(ranks, grid.size // FEWEST_POINTS_PER_RANK))


def _pencils(points: tuple[int, ...], workers: int) -> tuple[int, int]:
    """The cuts of x and y that leave the busiest rank the least to do."""
    x, y, z = points

    def cost(blocks: tuple[int, int]) -> float:
        rows, columns = blocks
        stages = ((rows, columns, 1), (rows, 1, columns), (1, rows, columns))
        work = sum(largest_block(points, stage) for stage in stages)
        # Each cut axis costs one transposition, about a quarter of the transforms' own time.
        return work * (1 + 0.25 * (rows > 1) + 0.25 * (columns > 1))

    most_rows = min(workers, max(x, y))
    candidates = [(rows, min(workers // rows, max(y, z))) for rows in range(most_rows, 0, -1)]
    # Among equals, the squarest cut sends the fewest messages.
    return min(candidates, key=lambda blocks: (cost(blocks), sum(blocks)))
