"""Which subjects change at all? A test of each one's own curve, to run before clustering.

``columns`` orders the model's functions from smooth to rough, ``effects`` splits each subject's
variation among them, and ``moderation`` lets the subjects lend each other strength, both on the
size of the noise and on the functions in which changes are to be expected.
"""

from mixture.screening.screen import screen
