"""The compiled loops of varsel.

Other packages call them from Cython through ``varcore.cython_api``. The modules whose names start
with an underscore serve varsel and may change.
"""

from varcore._dispatch import get_instruction_set, instruction_sets, set_instruction_set

__all__ = ["get_instruction_set", "instruction_sets", "set_instruction_set"]
