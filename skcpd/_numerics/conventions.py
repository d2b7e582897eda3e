"""What all the automatic choices mean by an outlier, by evidence and by enough rows.

Each idea has one value. `benchmarks/ablation.py` measures what moving it does.
"""

# Distances, in standard deviations of the noise.
OUTLIER = 4.0  # one normal row in 16,000 lies further out
CLIP = 3.0  # clipped here, normal rows keep 99.5% of their variance and an outlier counts little

# Evidence, in standard errors.
SIGNIFICANT_Z = 2.5  # for one test
CERTAIN_Z = 3.5  # for the strongest of some thirty tests, at the same chance
RARE = 0.002  # the chance with which plain noise may fail a check of the model

# Significant effects that are smaller than these hardly move a result.
NOTABLE_PHI = 0.1  # an autocorrelation
NOTABLE_SHARE = 0.02  # of the variance, or of the rows
NOTABLE_RATIO = 1.5  # of two scales

WANDERING_PHI = 0.85  # more dependent noise is hard to tell from a level that wanders

FEWEST_ROWS = 8  # fewer say nothing about the size of the noise
TELLING_ROWS = 25  # fewer values say nothing about their dependence or their tails
SAMPLE_ROWS = 20_000  # these give a variance to 1%, so they stand for a longer series
LONG_SERIES = 100_000  # rows, from which on a choice may take a shortcut

LONGEST_SPIKE = 4  # rows; a longer excursion is a segment
WIDE_WINDOW = 41  # a running median of so many values is good to a fifth of their spread
MOST_ROUNDS = 8  # of a fit that alternates between its parts; nearly all settle in three
