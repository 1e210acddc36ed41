"""What the benchmarks and the scaling study share. Importing it sets one BLAS thread."""

from pmcl.parallel.threads import set_default_blas_threads

set_default_blas_threads()
