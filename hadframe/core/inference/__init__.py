"""From variances to statuses, intervals and tests. Start at ``estimation``."""
