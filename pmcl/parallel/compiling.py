"""The Numba options that every kernel shares."""

from numba import njit

from pmcl.parallel.cache_folder import choose_kernel_cache, for_each_processor

choose_kernel_cache()

# Fused multiply-add is allowed, but no shortcut that would hide a NaN.
compiled = for_each_processor(njit(cache=True, error_model="numpy", fastmath={"contract"}))
inlined = njit(inline="always")
