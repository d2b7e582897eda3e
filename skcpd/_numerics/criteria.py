"""What the information criteria charge for one change."""

import math
from collections.abc import Callable

# Of n observed samples and p parameters per segment; the position of the change is one more.
CRITERIA: dict[str, Callable[[int, float], float]] = {
    "bic": lambda n, p: (p + 1) * math.log(n),
    "mbic": lambda n, p: (p + 2) * math.log(n),
    "aic": lambda n, p: 2.0 * (p + 1),
    "hq": lambda n, p: 2 * (p + 1) * math.log(max(math.log(n), 1)),
}
