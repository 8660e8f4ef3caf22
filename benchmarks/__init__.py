"""Speed and memory, each figure beside a baseline from the same run. See docs/performance.md."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
