"""Makes JAX compile quickly, in every test that runs together with these."""

import os

# Each shape of table compiles a network again, which takes a hundred times as long as training it.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false "
    "--xla_cpu_parallel_codegen_split_count=1",
)
