"""How many servers: schedules fitted to logs, the search for staff, and the plan of ``sojourn plan``."""

from sojourn.planning.schedule_fit import fit_schedule
from sojourn.planning.servers import required_servers

__all__ = ["fit_schedule", "required_servers"]
