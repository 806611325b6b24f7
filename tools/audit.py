"""Run the audit, as `audit.py SEED STUDIES`. The exit status is 1 if it misses its targets."""

import sys

from eivomp_dev.audit import audit, meets_targets

if __name__ == "__main__":
    seed, studies = map(int, sys.argv[1:])
    verdicts = audit(seed, studies)
    print(
        f"Of {studies} studies, {sum(verdict.undercovers for verdict in verdicts)} undercover, "
        f"{sum(verdict.silent for verdict in verdicts)} of them silently. "
        "To repeat one, import audit_study from eivomp_dev.audit."
    )
    sys.exit(not meets_targets(verdicts))
