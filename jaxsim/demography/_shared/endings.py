"""The ways in which a union can end, as the unions table and SOCSIM's files code them."""

import numpy as np

OPEN, DIVORCE, DEATH, BREAKUP, WEDDING, COHABITANT_DEATH, EMIGRATION = range(7)
ENDINGS = ("open", "divorce", "death", "breakup", "wedding", "cohabitant_death")
REND = np.array([16, 2, 3, 4, 5, 6])  # SOCSIM's code for each
