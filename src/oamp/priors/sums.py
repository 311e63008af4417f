"""The sums that expectation-maximisation needs of each row and each component of a mixture.

p is the component's posterior probability, d is r less its mean, and w ∝ 1 / (its variance + τ²).
"""

MASS = 0  # Σp
WEIGHT = 1  # Σpw
SHIFT_REAL, SHIFT_IMAG = 2, 3  # of Σpwd
WEIGHT2 = 4  # Σpw²
SPREAD = 5  # Σpw²(|d|² − τ²)
