"""How strongly each contact of a cuff sees each point of the nerve, by finite elements."""

from engkit.leadfield._cuff import Cuff, Fascicle
from engkit.leadfield._field import LeadField, lead_field
from engkit.leadfield._solve import sensitivity

__all__ = ["Cuff", "Fascicle", "LeadField", "lead_field", "sensitivity"]
